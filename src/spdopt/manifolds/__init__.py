"""The spaces on which :func:`spdopt.minimize` works."""

from ._base import Manifold
from ._correlation import Correlation
from ._elliptope import Elliptope, Sphere
from ._euclidean import Euclidean
from ._hpd import HPD
from ._orthonormal import Grassmann, Stiefel
from ._positive import Positive
from ._product import Product
from ._psd import PSD
from ._spd import SPD
from ._submanifold import Submanifold

__all__ = [
    "HPD",
    "PSD",
    "SPD",
    "Correlation",
    "Elliptope",
    "Euclidean",
    "Grassmann",
    "Manifold",
    "Positive",
    "Product",
    "Sphere",
    "Stiefel",
    "Submanifold",
]
