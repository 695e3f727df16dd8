"""The front end of report.html and of review, and what it is given."""
