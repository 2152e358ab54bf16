"""The nearest correlation matrix of limited rank, by trust regions on the elliptope."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..manifolds import Elliptope
from ..manifolds._toolkit import correlation_from, unit_rows
from ..solvers import Result, Status, TrustRegion
from ..solvers._toolkit import Problem, minimize

_WIDEST_SPREAD = 1e6  # of the weights: beyond it, the heavy entries' rounding hides the light ones


class _Nearest(Problem):
    """Half the weighted squared distance of Y Y^T from the target, off the diagonal."""

    def __init__(self, target: Array, weights: Array, manifold: Elliptope) -> None:
        self.target, self.weights, self.manifold = target, weights, manifold
        self.x0 = self._start(manifold.shape[1])

    def _start(self, rank: int) -> Array:
        values, Q = np.linalg.eigh(self.target)
        values, Q = values[::-1], Q[:, ::-1]
        Y = Q[:, :rank] * np.sqrt(np.maximum(values[:rank], 0))
        if np.abs(Y @ Y.T - self.target).max() < 1e-13:  # already a correlation matrix
            return unit_rows(Y)
        # A zero column is a saddle that no gradient leaves, and so is an exact symmetry.
        Y = unit_rows(Y + 1e-2 / rank**0.5 * np.random.default_rng(0).standard_normal(Y.shape))
        return self._flip_signs(Y) if rank == 1 else Y

    def _flip_signs(self, Y: Array) -> Array:
        """With rank 1 the only freedom is discrete."""
        pull = self.weights * self.target
        while (support := Y * (pull @ Y)).min() < -1e-12 * np.abs(pull).max():
            Y[support.argmin()] *= -1
        return Y

    def _residual(self, Y: Array) -> Array:
        return self.weights * (Y @ Y.T - self.target)

    def cost(self, x: Array) -> float:
        return float(np.sum(self.weights * (x @ x.T - self.target) ** 2) / 2)

    def gradient(self, x: Array) -> Array:
        return 2 * self._residual(x) @ x

    def hessp(self, x: Array, u: Array) -> Array:
        change = u @ x.T
        return 2 * (self.weights * (change + change.T) @ x + self._residual(x) @ u)


def nearest_of_rank(target: Array, weights: Array, rank: int, tol: float, max_iter: int) -> Result:
    """The largest weight is 1."""
    lightest = weights[weights > 0].min(initial=1)
    problem, gtol = _Nearest(target, weights, Elliptope(len(target), rank)), tol * lightest
    result = minimize(problem, method=TrustRegion(max_inner_iter=300), gtol=gtol, max_iter=max_iter)
    status = Status.STALLED if lightest * _WIDEST_SPREAD < 1 else result.status
    return replace(result, x=correlation_from(result.x), status=status)
