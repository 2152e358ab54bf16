"""The weighted Fréchet mean."""

from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import as_flat, spectrum, sym, transpose, weighted_composition
from .._threads import ordered_map
from .._typing import Array
from .._validation import as_finite, check_integer, check_real, rounding_share
from ..solvers import LBFGS, Iteration, Newton, Result, Solver, Status
from ..solvers._toolkit import GradientRule, It, Iterate, Objective, solve, warn_unless_success
from ._barycentre import BarycentreObjective
from ._batched import ITERATIONS, batched_means
from ._flat import FLAT
from ._karcher import KarcherObjective
from ._stacks import check_matrices, in_chunks, threads_for

# Up to this cost of a stack's decompositions, a solver's Python would take longer than they do.
_SMALL_WORK = 600_000


class _MeanRule(GradientRule[It]):
    """A mean's gradient is itself a distance, and a mean cannot run away."""

    def _distance(self, current: Iterate, probe: float = 0.0) -> float:
        return current.grad_norm / current.frame.scale

    def _converged(self, current: Iterate) -> bool:
        return self._distance(current) <= self.gtol

    def _has_run_away(self, current: Iterate, factor: float = 0.0) -> bool:
        return False


def _check_weights(weights: ArrayLike, count: int) -> Array:
    weights = as_finite("weights", weights, (count,))
    if weights.min() < 0:
        raise ValueError(f"weights[{weights.argmin()}] is {weights.min():g}, which is negative.")
    if not weights.any():
        raise ValueError("weights are all zero; some weight must be positive.")
    weights = weights / weights.max()
    return weights / weights.sum()


def check_stacks(
    matrices: ArrayLike, metric: str, weights: ArrayLike | None
) -> tuple[Array, Array]:
    """The matrices of positive weight, and weights that sum to 1."""
    stacks = check_matrices("matrices", matrices, metric)
    if stacks.ndim < 3 or not stacks.shape[-3]:
        raise ValueError(f"matrices must have shape (..., m, n, n), m >= 1; got {stacks.shape}.")
    if weights is None:
        return stacks, np.full(stacks.shape[-3], 1 / stacks.shape[-3])
    weights = _check_weights(weights, stacks.shape[-3])
    if weights.all():
        return stacks, weights
    return stacks[..., weights > 0, :, :], weights[weights > 0]


def _flat_mean(matrices: Array, weights: Array, metric: str, n_threads: int) -> Array:
    """Of a large stack, without the spread that a `Result` reports."""
    (to_flat, from_flat), n = FLAT[metric], matrices.shape[-1]

    def total(part: slice) -> Array:
        if metric == "log-euclidean":
            values, Q = spectrum(matrices[part])
            return weighted_composition(Q, np.log(values), weights[part])
        return (weights[part] @ to_flat(matrices[part]).reshape(-1, n * n)).reshape(n, n)

    first, *others = in_chunks(total, len(weights), n, n_threads, metric != "log-euclidean")
    for other in others:
        first += other
    return from_flat(first)


def _all_at_once(stacks: Array, weights: Array, metric: str, tol: float, max_iter: int) -> Array:
    """The means of stacks of shape (count, m, n, n). NaN stands for those that need a solver."""
    (count, m, n, _), work = stacks.shape, (stacks.shape[-1] + 6) ** 3
    if metric == "euclidean":
        return sym((weights @ stacks.reshape(count, m, n * n)).reshape(count, n, n))
    if m * work > _SMALL_WORK and metric in FLAT:
        with threads_for(stacks) as n_threads:
            return np.array([_flat_mean(stack, weights, metric, n_threads) for stack in stacks])
    if m * work > _SMALL_WORK or not (metric in FLAT or metric in ITERATIONS):
        return np.full_like(stacks[:, 0], np.nan)
    size = 4 * _SMALL_WORK // (m * work)

    def some(i: int) -> Array:
        part = stacks[i * size : (i + 1) * size]
        if metric in ITERATIONS:
            return batched_means(part, weights, metric, tol, max_iter)
        flat = FLAT[metric].to_flat(part).reshape(len(part), m, n * n)
        return FLAT[metric].from_flat((weights @ flat).reshape(len(part), n, n))

    with threads_for(stacks) as n_threads:
        if count <= size:
            return some(0)
        return np.concatenate(ordered_map(some, -(-count // size), n_threads))


def _closed_form(matrices: Array, weights: Array, metric: str, n_threads: int) -> Result:
    to_flat, from_flat = FLAT[metric]

    def moments(part: slice) -> tuple[float, Array, float]:
        points, total = to_flat(matrices[part]), weights[part].sum()
        points = as_flat(points).reshape(len(points), -1)
        centre = weights[part] @ points / total
        points = points - centre
        return total, centre, weights[part] @ np.einsum("ij,ij->i", points, points)

    n, cheap = matrices.shape[-1], metric != "log-euclidean"
    parts = in_chunks(moments, len(weights), n, n_threads, cheap)
    totals, centres, squares = map(np.array, zip(*parts, strict=True))
    centre = totals @ centres
    value = float(squares.sum() + totals @ ((centres - centre) ** 2).sum(axis=1)) / 2
    x = from_flat(centre.view(matrices.dtype).reshape(n, n))
    history = (Iteration(0, value, 0.0, 1, 0, 0.0),)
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
            reduced = transpose(basis) @ matrices @ basis
            inner = _iterated(reduced, weights, metric, tol, max_iter, n_threads)
            return replace(inner, x=sym(basis @ inner.x @ transpose(basis)))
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
    stacks, weights = check_stacks(matrices, metric, weights)
    tol, max_iter = check_real("tol", tol), check_integer("max_iter", max_iter, 0)
    shape = stacks.shape[:-3] + stacks.shape[-2:]
    if return_result or not stacks.size:
        means = np.full(shape, np.nan, stacks.dtype)
    else:
        flat = stacks.reshape(-1, *stacks.shape[-3:])
        means = _all_at_once(flat, weights, metric, tol, max_iter).reshape(shape)
    left = np.isnan(means[..., 0, 0])
    if not (return_result or np.count_nonzero(left)):
        return means
    results = np.empty(left.shape, dtype=object)
    for index in map(tuple, np.argwhere(left).tolist()):
        with threads_for(stacks) as n_threads:
            if metric in FLAT:
                result = _closed_form(stacks[index], weights, metric, n_threads)
            else:
                result = _iterated(stacks[index], weights, metric, tol, max_iter, n_threads)
        warn_unless_success(result, "The mean" + f" of stack {index}" * bool(index))
        results[index], means[index] = result, result.x
    return results[()] if return_result else means
