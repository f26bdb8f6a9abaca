"""Numba support: compiling and caching kernels, records by pointer, and explicit vectors."""
