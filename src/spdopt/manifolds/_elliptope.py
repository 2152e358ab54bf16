"""The sphere; and factors with unit rows, a product of spheres (Grubišić & Pietersz)."""

import numpy as np

from .._typing import Array, Point
from .._validation import as_finite, check_integer
from ._alignment import unit_rows
from ._base import ArrayManifold, Frame
from ._embedded import EmbeddedFrame


def _row_products(A: Array, B: Array) -> Array:
    return (A * B).sum(axis=-1, keepdims=True)


class _ElliptopeFrame(EmbeddedFrame):
    def __init__(self, x: Array, triangular: bool) -> None:
        super().__init__(x)
        self.triangular = triangular

    def tangent(self, Z: Array) -> Array:
        Z = Z - _row_products(Z, self.x) * self.x
        return np.tril(Z) if self.triangular else Z

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.coordinates(H - _row_products(G, self.x) * self.vector(a))

    def move(self, direction: Array, step: float) -> tuple["_ElliptopeFrame", Array]:
        V = self.vector(direction)
        Z = self.x + step * V
        lengths = np.linalg.norm(Z, axis=-1, keepdims=True)
        frame = _ElliptopeFrame(Z / lengths, self.triangular)
        return frame, frame.coordinates(V / lengths)

    def exp(self, a: Array) -> Array:
        angles = np.linalg.norm(self.vector(a), axis=-1, keepdims=True)
        return np.cos(angles) * self.x + np.sinc(angles / np.pi) * self.vector(a)

    def log(self, y: Array) -> Array:
        away = self.tangent(y)
        angles = np.arctan2(np.linalg.norm(away, axis=-1, keepdims=True), _row_products(self.x, y))
        if angles.max() > np.pi - 1e-8:
            raise ValueError(f"The points are opposite in row {angles.argmax()}: log is undefined.")
        return (away / np.sinc(angles / np.pi)).ravel()


class Elliptope(ArrayManifold):
    """Correlation matrices of limited rank, as factors: ``C = Y @ Y.T`` with unit rows.

    A point is `Y`, of shape ``(n, rank)``. A cost with symmetric gradient G in C has
    gradient ``2 G Y`` in Y. Unlike `Correlation`, this reaches singular matrices.

    Parameters
    ----------
    n : int
    rank : int, optional
        By default `n`.
    triangular : bool
        Keep `Y` lower triangular, as David & Gu's baseline does. That removes the freedom
        to rotate `Y`, but conditions worse where a leading block of C is nearly singular.

    Examples
    --------
    >>> from spdopt.manifolds import Elliptope
    >>> Y = Elliptope(4, rank=2).random_point(0)
    >>> (Y @ Y.T).diagonal().round(6)
    array([1., 1., 1., 1.])
    """

    def __init__(self, n: int, rank: int | None = None, *, triangular: bool = False) -> None:
        n = check_integer("n", n, 1)
        rank = n if rank is None else check_integer("rank", rank, 1)
        if rank > n:
            raise ValueError(f"rank must be at most n = {n}; got {rank}.")
        self.shape, self._triangular = (n, rank), bool(triangular)
        self.dim = n * (rank - 1) - self._triangular * rank * (rank - 1) // 2

    def __repr__(self) -> str:
        return (
            f"Elliptope({self.shape[0]}, {self.shape[1]}{', triangular=True' * self._triangular})"
        )

    def _check_point(self, x: Point, name: str) -> Array:
        Y = as_finite(name, x, self.shape)
        lengths = np.linalg.norm(Y, axis=1)
        row = np.abs(lengths - 1).argmax()
        if abs(lengths[row] - 1) > 1e-5:
            raise ValueError(
                f"{name} must have unit rows; row {row} has length {lengths[row]:.6g}."
            )
        if self._triangular and np.triu(Y, 1).any():
            raise ValueError(f"{name} must be lower triangular, as a Cholesky factor is.")
        return unit_rows(Y)

    def _frame(self, x: Array) -> Frame:
        return _ElliptopeFrame(x, self._triangular)

    def _random_point(self, rng: np.random.Generator) -> Array:
        Y = rng.standard_normal(self.shape)
        return unit_rows(np.tril(Y) if self._triangular else Y)


class Sphere(ArrayManifold):
    """Vectors of n entries and length one.

    Parameters
    ----------
    n : int

    Examples
    --------
    >>> from spdopt.manifolds import Sphere
    >>> round(Sphere(2).distance([1, 0], [0, 1]), 4)
    1.5708
    """

    def __init__(self, n: int) -> None:
        self.shape = (check_integer("n", n, 1),)
        self.dim = n - 1

    def __repr__(self) -> str:
        return f"Sphere({self.shape[0]})"

    def _check_point(self, x: Point, name: str) -> Array:
        x = as_finite(name, x, self.shape)
        if abs((length := np.linalg.norm(x)) - 1) > 1e-5:
            raise ValueError(f"{name} must have length 1; got {length:.6g}.")
        return x / length

    def _frame(self, x: Array) -> Frame:
        return _ElliptopeFrame(x, triangular=False)

    def _random_point(self, rng: np.random.Generator) -> Array:
        x = rng.standard_normal(self.shape)
        return x / np.linalg.norm(x)
