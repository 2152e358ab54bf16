"""Means, distances, geodesics and kernels for stacks of matrices, and the nearest correlation."""

from ._distances import distance, gaussian_kernel, pairwise_distances
from ._geodesics import geodesic
from ._mean import mean
from ._nearest_correlation import nearest_correlation

__all__ = [
    "distance",
    "gaussian_kernel",
    "geodesic",
    "mean",
    "nearest_correlation",
    "pairwise_distances",
]
