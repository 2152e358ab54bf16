"""Distances, geodesics, means and kernels for stacks of matrices."""
