"""The spaces on which :func:`spdopt.minimize` works."""

from ._base import Manifold
from ._correlation import Correlation
from ._elliptope import Elliptope
from ._euclidean import Euclidean
from ._orthonormal import Grassmann, Stiefel
from ._product import Product
from ._spd import SPD

__all__ = [
    "SPD",
    "Correlation",
    "Elliptope",
    "Euclidean",
    "Grassmann",
    "Manifold",
    "Product",
    "Stiefel",
]
