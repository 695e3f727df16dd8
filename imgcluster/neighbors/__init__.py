"""Each image's nearest neighbours, found without an n×n matrix."""
