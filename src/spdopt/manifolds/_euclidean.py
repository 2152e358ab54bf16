"""Flat space."""

from math import prod

import numpy as np

from .._typing import Array, Point
from .._validation import as_finite, check_shape
from ._base import ArrayManifold, Blocks, Frame


class _EuclideanFrame(Frame):
    def __init__(self, x: Array) -> None:
        self.x = np.asarray(x)
        self.size = x.size

    @property
    def scale(self) -> float:
        return max(1.0, float(np.vdot(self.x, self.x)) ** 0.5)

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, self.scale, flat=True)

    def coordinates(self, U: Array) -> Array:
        return U.ravel()

    def vector(self, a: Array) -> Array:
        return a.reshape(self.x.shape)

    def gradient(self, G: Array) -> Array:
        return G.ravel()

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return H.ravel()

    def move(self, direction: Array, step: float) -> tuple["_EuclideanFrame", Array]:
        return _EuclideanFrame(self.x + step * self.vector(direction)), direction

    def log(self, y: Array) -> Array:
        return (y - self.x).ravel()


class Euclidean(ArrayManifold):
    """Real arrays of a given shape, such as ``Euclidean(3)`` or ``Euclidean(3, 4)``.

    Parameters
    ----------
    *shape : int

    Examples
    --------
    >>> from spdopt.manifolds import Euclidean
    >>> Euclidean(2).distance([0, 0], [3, 4])
    5.0
    """

    def __init__(self, *shape: int) -> None:
        self.shape = check_shape(shape, 0)
        self.dim = prod(self.shape)

    def __repr__(self) -> str:
        return f"Euclidean({', '.join(map(str, self.shape))})"

    def _check_point(self, x: Point, name: str) -> Array:
        return as_finite(name, x, self.shape).copy()

    def _frame(self, x: Array) -> Frame:
        return _EuclideanFrame(x)

    def _random_point(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.shape)
