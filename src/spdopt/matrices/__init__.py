"""Means, distances, geodesics and kernels for stacks of matrices, and the nearest correlation."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from ._distances import distance, gaussian_kernel, pairwise_distances
from ._geodesics import geodesic
from ._mean import mean
from ._median import median
from ._nearest_correlation import nearest_correlation
from ._transport import parallel_transport

if TYPE_CHECKING:
    from ._tangent import TangentSpace

__all__ = [
    "TangentSpace",
    "distance",
    "gaussian_kernel",
    "geodesic",
    "mean",
    "median",
    "nearest_correlation",
    "pairwise_distances",
    "parallel_transport",
]

__getattr__ = lazy_names(__name__, TangentSpace="._tangent")
