"""A folder for each cluster, filled with copies of the images or links to them."""
