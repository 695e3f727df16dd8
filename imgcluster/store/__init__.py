"""Stored formats, the cache and the output folder. It computes no result."""
