"""The weighted Fréchet mean."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._blas import serial_blas
from .._typing import Array
from .._validation import as_finite, check_integer, check_real
from ..solvers import LBFGS, Iteration, Newton, Result, Solver, Status
from ..solvers._toolkit import GradientRule, It, Iterate, Objective, solve, warn_unless_success
from ._barycentre import BarycentreObjective
from ._flat import FLAT
from ._karcher import KarcherObjective
from ._stacks import check_matrices, map_stack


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
    points = map_stack(FLAT[metric].to_flat, matrices, n_threads)
    centre = np.tensordot(weights, points, 1)
    value = float(weights @ ((points - centre) ** 2).sum(axis=(1, 2))) / 2
    norm = float(np.linalg.norm(np.tensordot(weights, points - centre, 1)))
    history = (Iteration(0, value, norm, 1, 0, 0.0),)
    return Result(
        FLAT[metric].from_flat(centre), value, norm, 0, 1, 1, 0, Status.CONVERGED, history
    )


def _iterated(
    matrices: Array, weights: Array, metric: str, tol: float, max_iter: int, n_threads: int
) -> Result:
    def run(solver: Solver, objective: Objective[It], start: It) -> Result:
        stepper = solver._stepper(objective)
        return solve(stepper, start, _MeanRule(stepper, start, tol), max_iter)

    if metric == "bures-wasserstein":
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
        Positive definite. Each stack of m matrices gets its own mean.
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
    """
    stacks = check_matrices("matrices", matrices, metric)
    if stacks.ndim < 3 or not stacks.shape[-3]:
        raise ValueError(f"matrices must have shape (..., m, n, n), m >= 1; got {stacks.shape}.")
    weights = _check_weights(weights, stacks.shape[-3])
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
