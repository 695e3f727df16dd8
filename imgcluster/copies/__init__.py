"""Which images are one picture: duplicates and repeated shots. It knows nothing of clusters."""
