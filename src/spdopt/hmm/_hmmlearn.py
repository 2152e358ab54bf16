"""hmmlearn's conventions: the shapes of its covariances, its priors and its monitor."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.options import Options
from .._fitting.converge.converge import Run
from .._models.covariance import Structure
from .._models.penalty import Penalty
from .._typing import Array
from .._validation import as_finite, check_real, indexed
from ..solvers import Status


class Monitor(NamedTuple):
    """What the last fit did, under hmmlearn's names."""

    #: Unlike hmmlearn's, it is False if the fit only ran out of iterations.
    converged: bool
    iter: int
    #: A log-likelihood for each iteration.
    history: deque[float]
    tol: float
    n_iter: int


def history(run: Run, score: float) -> list[float]:
    """For each iteration, the last one's score less what the objective had yet to gain.

    Programs compare the last two entries with `tol`, which bounds the objective's gain and not the
    likelihood's. So a run of one iteration also has an entry for its start.
    """
    costs = list(run.costs)
    if run.status is Status.ROUNDING_LEVEL:  # a last iteration found no step
        costs.append(costs[-1])
    count = max(len(run.lower_bounds), 2)
    return [score + (costs[-1] - cost) for cost in costs[-count:]]


def as_probabilities(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_finite(name, value, shape)
    if array.min() < 0:
        place = indexed(name, np.unravel_index(array.argmin(), shape))
        raise ValueError(f"{place} is {array.min()}, which is negative.")
    sums = array.sum(axis=-1, keepdims=True)
    if not np.allclose(sums, 1):
        rows = " in each row" if array.ndim > 1 else ""
        raise ValueError(f"{name} must sum to 1{rows}; got {sums.squeeze(-1)}.")
    return array


def as_stack(
    name: str, value: ArrayLike, structure: Structure, K: int, d: int | None = None
) -> Array:
    """The structure's stack of matrices, from its compact shape or from one matrix for each state.

    Without `d`, a spherical stack may have one column.
    """
    array = as_finite(name, value)
    if structure.spherical and array.size == structure.n_matrices(K):
        array = array.reshape(-1, 1).repeat(d or 1, axis=1)
    elif structure.tied and array.ndim == len(structure.matrix_shape(1)):
        array = array[None]
    if not structure.is_square and array.ndim == 3 and array.shape[1] == array.shape[2]:
        variances = array.diagonal(0, 1, 2)
        array = variances if np.count_nonzero(variances) == np.count_nonzero(array) else array
    if structure.tied and array.ndim and len(array) == K and (array == array[0]).all():
        array = array[:1]
    width = d or (array.shape[-1] if array.ndim else 1)
    shape = structure.n_matrices(K), *structure.matrix_shape(width)
    if array.shape != shape or (structure.spherical and np.ptp(array, axis=1).any()):
        axes = ", ".join(["n_components", "n_features"][size] for size in structure.shape(0, 1))
        known = f" and n_features={d}" if d else ""
        raise ValueError(
            f"{name} of type {structure.name!r} must have shape ({axes}), or be a matrix of that "
            f"type for each state; got shape {np.shape(value)}, for n_components={K}{known}."
        )
    return structure.check_definite(name, array, shape)


def _broadcast(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_finite(name, value)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not suit {shape}.") from None


def dirichlet_counts(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array | float:
    """Its parameters less 1: one number, if they are all alike."""
    array, values = _broadcast(name, value, shape), as_finite(name, value)
    check_real(f"The least of {name}", values.min())
    return array - 1 if np.ptp(values) else float(values.flat[0] - 1)


def _shared_if_alike(stack: Array) -> Array:
    return np.array(stack[0] if (stack == stack[0]).all() else stack, order="C")


def emission_prior(structure: Structure, K: int, d: int, options: Options) -> Penalty | None:
    """From the priors and weights of means and covars. A number fills a whole matrix."""
    kappa = check_real("means_weight", options["means_weight"])
    weight = check_real("covars_weight", options["covars_weight"])
    rho, count = max(weight - (d if structure.is_square else 1), 0), structure.n_matrices(K)
    given = as_finite("covars_prior", options["covars_prior"])
    if structure.spherical and given.shape == (K,) != (d,):
        given = given[:, None]
    scale = _broadcast("covars_prior", given, (count, *structure.matrix_shape(d)))
    check_real("The least variance of covars_prior", structure.diagonal(scale).min())
    centre = _broadcast("means_prior", options["means_prior"], (K, d))
    if not (kappa or rho or given.any()):
        return None
    each = count / K  # the penalty counts a shared matrix for each state
    centre = _shared_if_alike(centre) if kappa else np.zeros(d)
    return Penalty(0.0, kappa, each * rho, 0.0, centre, _shared_if_alike(each * scale))
