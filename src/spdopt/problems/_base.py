"""What the problems on a single SPD matrix share."""

from contextlib import nullcontext

import numpy as np

from .. import _core
from .._blas import serial_blas
from .._typing import Array
from ..manifolds import SPD
from ..solvers._toolkit import Problem

_UNTHREADED = 64  # up to this size, BLAS starts no threads for it anyway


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

    _last: tuple[bytes, Array, float] | None = None

    def at(self, X: Array) -> tuple[Array, float]:
        """The inverse and log determinant. Raises LinAlgError unless X is positive definite."""
        last, key = self._last, np.asarray(X, np.float64).tobytes()
        # A pickle of an earlier release has an array in place of the key.
        if last is None or not isinstance(last[0], bytes) or last[0] != key:
            with serial_blas(1) if len(X) > _UNTHREADED else nullcontext():
                W = _core.inverse(_core.cholesky(X))
                inverse = _core.squares(W, transpose=True)
            self._last = last = key, inverse, -2 * float(np.log(W.diagonal()).sum())
        return last[1:]
