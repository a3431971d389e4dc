"""Numerical kernels compiled by numba. They release the GIL, and are cached between runs."""
