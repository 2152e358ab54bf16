"""What the problems on a single SPD matrix share."""

from contextlib import nullcontext

import numpy as np

from .. import _core
from .._blas import serial_blas
from .._typing import Array
from ..manifolds import SPD
from ..solvers._toolkit import Problem

_UNTHREADED = 63  # up to this size, LAPACK factors on one thread anyway


class SPDProblem(Problem):
    def __init__(self, n: int, metric: str, retraction: str = "second-order") -> None:
        self.manifold = SPD(n, metric, retraction=retraction)
        self.x0 = np.eye(n)


def quadratic_forms(rows: Array, M: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ M, rows)


def mean_outer(rows: Array, weights: Array) -> Array:
    return (rows.T * (weights / len(rows))) @ rows


class Inverses:
    """Remembers the last inverse: cost, gradient and Hessian come to the same point in turn."""

    _last: tuple[Array, Array, float] | None = None

    def at(self, X: Array) -> tuple[Array, float]:
        """The inverse and log determinant. Raises LinAlgError unless X is positive definite."""
        last = self._last
        if last is None or not np.array_equal(last[0], X):
            with serial_blas(1) if len(X) > _UNTHREADED else nullcontext():
                W = _core.inverse(_core.cholesky(X))
            self._last = last = np.array(X), W.T @ W, -2 * float(np.log(np.diag(W)).sum())
        return last[1:]
