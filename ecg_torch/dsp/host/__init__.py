"""Numba kernels for the CPU. Each is imported only when it is needed."""
