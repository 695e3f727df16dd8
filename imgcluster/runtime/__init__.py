"""Compiling, threads and Dask, progress and memory. It knows nothing of the method."""
