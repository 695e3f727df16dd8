"""From neighbours to a result: levels, names and warnings. It knows nothing of files."""
