"""A file for each cue, and how they blend into one distance. It knows nothing of clusters."""
