"""Correlation matrices as SPD matrices modulo diagonal scaling (David & Gu)."""

import numpy as np

from .. import _core
from .._lazy import lazy
from .._linalg import compose, sym
from .._typing import Array, Point
from .._validation import as_positive_definite, check_integer, surely_definite
from ._affine_invariant import CholeskyFrame, retract
from ._alignment import Fibre, correlation_from, unit_rows
from ._base import ArrayManifold, Frame
from ._spd import SPD
from ._symmetric import SymmetricFrame


class CorrelationFrame(SymmetricFrame):
    """Coordinates are Cholesky-mapped horizontal lifts.

    Scaling a matrix scales the rows of its factor and leaves mapped vectors as they are,
    so L-BFGS transports nothing here either.
    """

    def __init__(self, L: Array) -> None:
        super().__init__(L.shape)
        self.total = CholeskyFrame(unit_rows(L), "second-order")
        self.x = correlation_from(L)

    @lazy
    def fibre(self) -> Fibre:
        return Fibre(self.total.L)

    def project(self, vector: Array) -> Array:
        return self.fibre.horizontal(sym(self.matrices(vector))).ravel()

    def coordinates(self, U: Array) -> Array:
        return self.project(self.total.coordinates(U))

    def vector(self, a: Array) -> Array:
        U = self.total.vector(a)
        return U - sym(np.diag(U)[:, None] * self.x)

    def _lifted(self, G: Array) -> Array:
        """The Euclidean gradient of the cost composed with the projection."""
        return G - np.diag((G * self.x).sum(axis=1))

    def gradient(self, G: Array) -> Array:
        return self.total.gradient(self._lifted(sym(G)))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        G, stretch = sym(G), np.diag(self.total.vector(a))
        lifted = self._lifted(sym(H)) - sym(stretch[:, None] * G)
        lifted += np.diag((G * (stretch[:, None] * self.x - self.vector(a))).sum(axis=1))
        return self.project(self.total.hessian(self._lifted(G), lifted, a))

    def move(self, direction: Array, step: float) -> tuple["CorrelationFrame", Array]:
        moved, velocity = self.total.move(direction, step)
        return CorrelationFrame(moved.L), velocity

    def max_step(self, direction: Array) -> float:
        return self.total.max_step(direction)

    def clip(self, direction: Array, step: float) -> float:
        return self.total.clip(direction, step)

    def exp(self, a: Array) -> Array:
        return correlation_from(retract(self.total.L, self.matrices(a), 1.0, "exp")[0])

    def log(self, y: Array) -> Array:
        aligned = self.fibre.align(_core.cholesky(y))
        return compose(aligned.Q, aligned.logs).ravel()


class Correlation(ArrayManifold):
    """Positive definite n x n correlation matrices, under the quotient metric.

    That is the affine-invariant metric on SPD matrices modulo diagonal scaling, so a
    covariance matrix given as a point stands for its correlation matrix. Tangent vectors
    are symmetric with a zero diagonal.

    Parameters
    ----------
    n : int

    Examples
    --------
    >>> from spdopt.manifolds import Correlation
    >>> Correlation(2).projection([[4.0, 3.0], [3.0, 9.0]]).round(6)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    def __init__(self, n: int) -> None:
        n = check_integer("n", n, 1)
        self.shape, self.dim = (n, n), n * (n - 1) // 2

    def __repr__(self) -> str:
        return f"Correlation({self.shape[0]})"

    def projection(self, covariance: Array) -> Array:
        """The correlation matrix of a positive definite matrix.

        Returns
        -------
        ndarray of shape (n, n)
        """
        return self._check_point(covariance, "covariance")

    def align(self, x: Array, y: Array) -> Array:
        """The matrix D y D, for positive diagonal D, that is closest to the point `x`.

        Returns
        -------
        ndarray of shape (n, n)
        """
        y = self._check_point(y, "y")
        fibre = Fibre(_core.cholesky(self._check_point(x, "x")))
        scales = np.exp(fibre.align(_core.cholesky(y)).u)
        return y * np.outer(scales, scales)

    def _check_point(self, x: Point, name: str) -> Array:
        X = as_positive_definite(name, x, self.shape)
        deviations = np.sqrt(np.diag(X))
        X /= np.outer(deviations, deviations)
        np.fill_diagonal(X, 1)
        return X

    def _presentable(self, x: Array) -> Array:
        inside = surely_definite(x)
        return x if inside is x else self.projection(inside)

    def _frame(self, x: Array) -> Frame:
        return CorrelationFrame(_core.cholesky(x))

    def _random_point(self, rng: np.random.Generator) -> Array:
        return self.projection(SPD(self.shape[0])._random_point(rng))
