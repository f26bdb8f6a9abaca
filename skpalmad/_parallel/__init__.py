"""Threads, Ctrl-C, Dask futures, progress bars and memory limits."""
