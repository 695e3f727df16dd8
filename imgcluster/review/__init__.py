"""The local server behind `imgcluster review`. It knows nothing of how results are computed."""
