"""The nearest correlation matrix, by trust regions on the elliptope."""

from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import as_symmetric
from ..manifolds import Elliptope
from ..manifolds._toolkit import correlation_from, unit_rows
from ..solvers import Result, TrustRegion
from ..solvers._toolkit import Problem, minimize, warn_unless_success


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


def _check(A: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """The target with a unit diagonal, and the weights with a zero one."""
    shape = np.shape(A)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"A must be a square matrix; got shape {shape}.")
    weights = np.ones(shape) if weights is None else as_symmetric("weights", weights, shape)
    if (weights < 0).any():
        raise ValueError(f"weights must not be negative; the smallest is {weights.min():g}.")
    np.fill_diagonal(weights, 0)
    if not np.ma.is_masked(A):
        A = np.where(np.eye(len(weights)), 1, np.where((weights == 0) & np.not_equal(A, A), 0, A))
    return as_symmetric("A", A), weights


@overload
def nearest_correlation(
    A: ArrayLike,
    weights: ArrayLike | None = ...,
    rank: int | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[False] = ...,
) -> Array: ...


@overload
def nearest_correlation(
    A: ArrayLike,
    weights: ArrayLike | None = ...,
    rank: int | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[True],
) -> Result: ...


def nearest_correlation(
    A: ArrayLike,
    weights: ArrayLike | None = None,
    rank: int | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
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
        Return the solver's `Result`, with C as its ``x``. Its cost is for weights scaled
        to a largest of 1.

    Returns
    -------
    ndarray of shape (n, n)
        Exactly symmetric, with an exactly unit diagonal, and positive semidefinite up to
        rounding. It is usually singular.
    """
    target, weights = _check(A, weights)
    unit = weights.max() or 1.0
    problem = _Nearest(target, weights / unit, Elliptope(len(target), rank))
    result = minimize(problem, method=TrustRegion(max_inner_iter=300), gtol=tol, max_iter=max_iter)
    warn_unless_success(result, "The nearest correlation matrix")
    result = replace(result, x=np.clip(correlation_from(result.x), -1, 1))
    return result if return_result else result.x
