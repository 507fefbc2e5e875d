"""Kernels, the dual solvers, and the SVMs and ensembles built on them."""
