"""The nearest correlation matrix, by trust regions on the elliptope."""

from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np

from ._typing import Array
from ._validation import as_symmetric, check_square
from .manifolds import Elliptope
from .manifolds._alignment import correlation_from, unit_rows
from .solvers._cost import Problem
from .solvers._minimize import minimize
from .solvers._result import Result, warn_unless_success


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


@overload
def nearest_correlation(
    A: Any,
    weights: Any = ...,
    rank: int | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[False] = ...,
) -> Array: ...


@overload
def nearest_correlation(
    A: Any,
    weights: Any = ...,
    rank: int | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[True],
) -> Result: ...


def nearest_correlation(
    A: Any,
    weights: Any = None,
    rank: int | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 1000,
    return_result: bool = False,
) -> Array | Result:
    """The correlation matrix C that minimises ``sum(weights * (C - A) ** 2)``.

    Parameters
    ----------
    A : array-like of shape (n, n)
        Symmetric. Its diagonal plays no part, and it may be NaN where the weight is zero.
    weights : array-like of shape (n, n), optional
        Symmetric and not negative.
    rank : int, optional
        A limit on the rank. The problem is then not convex, and the minimum may be local.
    tol, max_iter : float, int
        The solver's tolerance and limit. It warns if it does not converge.
    return_result : bool
        Return the solver's `Result`, with C as its ``x``.

    Returns
    -------
    ndarray of shape (n, n)
        Exactly symmetric, with an exactly unit diagonal, and positive semidefinite up to
        rounding. It is usually singular.
    """
    if weights is None:
        weights = np.ones(np.shape(A))
    else:
        weights = as_symmetric("weights", weights, np.shape(A))
        if weights.min() < 0:
            raise ValueError(f"weights must not be negative; the smallest is {weights.min():g}.")
        if not np.ma.is_masked(A):
            A = np.where((weights == 0) & np.isnan(A), 0, A)
    target = as_symmetric("A", check_square("A", A))
    np.fill_diagonal(target, 1)
    np.fill_diagonal(weights, 0)
    problem = _Nearest(target, weights, Elliptope(len(target), rank))
    result = minimize(problem, method="trust-region", gtol=tol, max_iter=max_iter)
    warn_unless_success(result, "The nearest correlation matrix")
    result = replace(result, x=np.clip(correlation_from(result.x), -1, 1))
    return result if return_result else result.x
