"""What a result is turned into: files, a report, figures and sorted folders."""
