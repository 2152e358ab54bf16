"""The weighted Fréchet mean."""

from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._blas import serial_blas
from .._linalg import sym
from .._typing import Array
from .._validation import as_finite, check_integer, check_real, rounding_share
from ..solvers import LBFGS, Iteration, Newton, Result, Solver, Status
from ..solvers._toolkit import GradientRule, It, Iterate, Objective, solve, warn_unless_success
from ._barycentre import BarycentreObjective
from ._flat import FLAT
from ._karcher import KarcherObjective
from ._stacks import check_matrices, in_chunks


class _MeanRule(GradientRule[It]):
    """A mean's gradient is itself a distance, and a mean cannot run away."""

    def _distance(self, current: Iterate, probe: float = 0.0) -> float:
        return current.grad_norm / current.frame.scale

    def _converged(self, current: Iterate) -> bool:
        return self._distance(current) <= self.gtol

    def _has_run_away(self, current: Iterate, factor: float = 0.0) -> bool:
        return False


def _check_weights(weights: ArrayLike | None, count: int) -> Array:
    weights = np.ones(count) if weights is None else as_finite("weights", weights, (count,))
    if weights.min() < 0:
        raise ValueError(f"weights[{weights.argmin()}] is {weights.min():g}, which is negative.")
    if not weights.any():
        raise ValueError("weights are all zero; some weight must be positive.")
    weights = weights / weights.max()
    return weights / weights.sum()


def _closed_form(matrices: Array, weights: Array, metric: str, n_threads: int) -> Result:
    to_flat, from_flat = FLAT[metric]

    def moments(part: slice) -> tuple[float, Array, float]:
        points, total = to_flat(matrices[part]), weights[part].sum()
        points = points.reshape(len(points), -1)
        centre = weights[part] @ points / total
        points = points - centre
        return total, centre, weights[part] @ np.einsum("ij,ij->i", points, points)

    n, cheap = matrices.shape[-1], metric != "log-euclidean"
    parts = in_chunks(moments, len(weights), n, n_threads, cheap)
    totals, centres, squares = map(np.array, zip(*parts, strict=True))
    centre = totals @ centres
    value = float(squares.sum() + totals @ ((centres - centre) ** 2).sum(axis=1)) / 2
    x, history = from_flat(centre.reshape(n, n)), (Iteration(0, value, 0.0, 1, 0, 0.0),)
    return Result(x, value, 0.0, 0, 1, 1, 0, Status.CONVERGED, history)


def _common_range(matrices: Array, weights: Array) -> Array | None:
    """An orthonormal basis of the space that the matrices span, unless that is all of it."""
    average = np.tensordot(weights, matrices, 1)
    deviations = np.sqrt(np.abs(average.diagonal())) + 1e-150
    values, Q = np.linalg.eigh(average / deviations / deviations[:, None])
    kept = values > 4 * rounding_share(len(values)) * values[-1]
    return None if kept.all() else np.linalg.qr(deviations[:, None] * Q[:, kept])[0]


def _iterated(
    matrices: Array, weights: Array, metric: str, tol: float, max_iter: int, n_threads: int
) -> Result:
    def run(solver: Solver, objective: Objective[It], start: It) -> Result:
        stepper = solver._stepper(objective)
        return solve(stepper, start, _MeanRule(stepper, start, tol), max_iter)

    if metric == "bures-wasserstein":
        if (basis := _common_range(matrices, weights)) is not None:
            if not basis.size:
                return _closed_form(matrices, weights, "euclidean", n_threads)
            inner = _iterated(basis.T @ matrices @ basis, weights, metric, tol, max_iter, n_threads)
            return replace(inner, x=sym(basis @ inner.x @ basis.T))
        barycentre = BarycentreObjective(matrices, weights, n_threads)
        return run(LBFGS(), barycentre, barycentre.start())
    karcher = KarcherObjective(matrices, weights, metric == "correlation-quotient", n_threads)
    return run(Newton(), karcher, karcher.start())


@overload
def mean(
    matrices: ArrayLike,
    metric: str = ...,
    weights: ArrayLike | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[False] = ...,
) -> Array: ...


@overload
def mean(
    matrices: ArrayLike,
    metric: str = ...,
    weights: ArrayLike | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[True],
) -> Result | Array: ...


def mean(
    matrices: ArrayLike,
    metric: str = "affine-invariant",
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 200,
    return_result: bool = False,
) -> Result | Array:
    """The matrix with the least weighted mean squared distance to the given ones.

    Parameters
    ----------
    matrices : array-like of shape (..., m, n, n)
        Each stack of m matrices gets its own mean.
    metric : str
        As for `distance`.
    weights : array-like of shape (m,), optional
        Not negative. They need not sum to 1.
    tol : float
        The iteration stops when the mean of the logarithms to the matrices is this short,
        relative to the mean's own size.
    max_iter : int
        With a warning, if `tol` is not met by then.
    return_result : bool
        Return the solver's `Result`, with the mean as its ``x``. For several stacks, an
        object array of results.

    Returns
    -------
    ndarray of shape (..., n, n)
        Exactly symmetric, or Hermitian.

    See Also
    --------
    TangentSpace : Vectors around the mean, for a classifier.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import mean
    >>> mean([np.diag([1, 2]), np.diag([9, 8])]).round(6)
    array([[3., 0.],
           [0., 4.]])
    """
    stacks = check_matrices("matrices", matrices, metric)
    if stacks.ndim < 3 or not stacks.shape[-3]:
        raise ValueError(f"matrices must have shape (..., m, n, n), m >= 1; got {stacks.shape}.")
    weights = _check_weights(weights, stacks.shape[-3])
    if not weights.all():
        stacks, weights = stacks[..., weights > 0, :, :], weights[weights > 0]
    tol, max_iter = check_real("tol", tol), check_integer("max_iter", max_iter, 0)

    results = np.empty(stacks.shape[:-3], dtype=object)
    means = np.empty(results.shape + stacks.shape[-2:], stacks.dtype)
    for index in np.ndindex(results.shape):
        with serial_blas() as n_threads:
            if metric in FLAT:
                result = _closed_form(stacks[index], weights, metric, n_threads)
            else:
                result = _iterated(stacks[index], weights, metric, tol, max_iter, n_threads)
        warn_unless_success(result, "The mean" + f" of stack {index}" * bool(index))
        results[index], means[index] = result, result.x
    return results[()] if return_result else means
