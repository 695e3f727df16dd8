"""Local density peaks searching (LDPS) and the clustering it seeds. Knows nothing of images."""
