"""Compiles the hot loops with numba, and caches the result."""
