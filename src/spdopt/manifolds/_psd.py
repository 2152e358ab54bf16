"""Semidefinite matrices of fixed rank, as factors up to rotation (Massart & Absil)."""

import numpy as np

from .._lazy import lazy
from .._linalg import transpose
from .._typing import Array, Point
from .._validation import as_finite, check_integer
from ._base import ArrayManifold, Frame
from ._bures_wasserstein import procrustes
from ._embedded import EmbeddedFrame


class _QuotientFrame(EmbeddedFrame):
    """Tangent vectors are the changes of the factor that do not rotate it."""

    @property
    def scale(self) -> float:
        return float(np.linalg.norm(self.x)) / 2

    @lazy
    def _axes(self) -> tuple[Array, Array]:
        values, Q = np.linalg.eigh(self.x.T @ self.x)
        return Q, np.maximum(values[:, None] + values, 1e-15 * values[-1] + 1e-300)

    def tangent(self, Z: Array) -> Array:
        (Q, sums), product = self._axes, self.x.T @ Z
        return Z - self.x @ (Q @ (Q.T @ (product - transpose(product)) @ Q / sums) @ Q.T)

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.coordinates(H)

    def move(self, direction: Array, step: float) -> tuple["_QuotientFrame", Array]:
        return _QuotientFrame(self.x + step * self.vector(direction)), direction

    def log(self, y: Array) -> Array:
        return (procrustes(self.x, y) - self.x).ravel()


class PSD(ArrayManifold):
    """Positive semidefinite matrices of a given rank, as factors: ``X = Y @ Y.T``.

    A point is `Y`, of shape ``(n, rank)``. The cost must depend on `Y` only through X. If its
    symmetric gradient in X is G, that in Y is ``2 G Y``. Distances are Bures-Wasserstein's.

    Parameters
    ----------
    n, rank : int

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize
    >>> from spdopt.manifolds import PSD
    >>> A, manifold = np.diag([1.0, 2.0, 9.0]), PSD(3, rank=1)
    >>> def cost(Y):
    ...     return ((Y @ Y.T - A) ** 2).sum(), 4 * (Y @ Y.T - A) @ Y
    >>> abs(minimize(cost, manifold.random_point(0), jac=True, manifold=manifold).x).round(6).T
    array([[0., 0., 3.]])
    """

    def __init__(self, n: int, rank: int) -> None:
        n, rank = check_integer("n", n, 1), check_integer("rank", rank, 1)
        if rank > n:
            raise ValueError(f"rank must be at most n = {n}; got {rank}.")
        self.shape, self.dim = (n, rank), n * rank - rank * (rank - 1) // 2

    def __repr__(self) -> str:
        return f"PSD{self.shape}"

    def _check_point(self, x: Point, name: str) -> Array:
        Y = as_finite(name, x, self.shape)
        if not Y.any(axis=0).all():
            raise ValueError(f"{name} has a column of zeros, which no gradient would change.")
        return Y.copy()

    def _frame(self, x: Array) -> Frame:
        return _QuotientFrame(x)

    def _random_point(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.shape)
