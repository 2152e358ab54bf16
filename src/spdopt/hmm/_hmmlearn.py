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

# The private methods that hmmlearn calls, and that its subclasses override. Our passes call none.
_SCORING = frozenset({"_check", "_compute_likelihood", "_compute_log_likelihood"})
_POSTERIORS = {"_compute_posteriors_log", "_compute_posteriors_scaling"}
_DECODING = {"_score", "_score_log", "_score_scaling", "_decode_viterbi", "_decode_map"}
_STEPS = {"_init", "_needs_init", "_estep_begin", "_do_estep", "_do_mstep", "_compute_lower_bound"}
_SUMS = {f"_accumulate_sufficient_statistics{end}" for end in ("", "_log", "_scaling")}
_SUMS |= {"_initialize_sufficient_statistics", "_fit_log", "_fit_scaling"}
PREDICTION_HOOKS = _SCORING | _POSTERIORS | _DECODING
CRITERION_HOOKS = PREDICTION_HOOKS | {"_get_n_fit_scalars_per_param"}
SAMPLING_HOOKS = frozenset({"_check", "_generate_sample_from_state"})
FITTING_HOOKS = _SCORING | _POSTERIORS | _STEPS | _SUMS

_SUM_ERROR = 1.001e-5  # that hmmlearn allows in probabilities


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
    costs = run.costs
    return [score + (costs[-1] - cost) for cost in (costs[1:] if len(costs) > 2 else costs)]


def as_probabilities(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Every prediction asks, so what is right passes by the fewest tests."""
    is_plain = type(value) is np.ndarray and value.dtype == np.float64 and value.shape == shape
    array = np.asarray(value) if is_plain else as_finite(name, value, shape)
    if array.min() >= 0 and all(abs(s - 1) <= _SUM_ERROR for s in array.sum(axis=-1).flat):
        return np.ascontiguousarray(array)
    if as_finite(name, array).min() < 0:
        place = indexed(name, np.unravel_index(array.argmin(), shape))
        raise ValueError(f"{place} is {array.min()}, which is negative.")
    rows = " in each row" if array.ndim > 1 else ""
    raise ValueError(f"{name} must sum to 1{rows}; got {array.sum(axis=-1)}.")


def as_stack(
    name: str, value: ArrayLike, structure: Structure, K: int, d: int | None = None
) -> Array:
    """The structure's stack of matrices, from its compact shape or from one matrix for each state.

    Without `d`, a spherical stack may have one column.
    """
    array, is_even = as_finite(name, value), not structure.spherical
    if structure.spherical and array.size == structure.n_matrices(K):
        array, is_even = array.reshape(-1, 1).repeat(d or 1, axis=1), True
    elif structure.tied and array.ndim == len(structure.matrix_shape(1)):
        array = array[None]
    if not structure.is_square and array.ndim == 3 and array.shape[1] == array.shape[2]:
        variances = array.diagonal(0, 1, 2)
        array = variances if np.count_nonzero(variances) == np.count_nonzero(array) else array
    if structure.tied and array.ndim and len(array) == K and (array == array[0]).all():
        array = array[:1]
    width = d or (array.shape[-1] if array.ndim else 1)
    shape = structure.n_matrices(K), *structure.matrix_shape(width)
    if array.shape != shape or not (is_even or (array == array[:, :1]).all()):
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


def _one_number(name: str, value: ArrayLike) -> float:
    values = np.unique(as_finite(name, value))
    if len(values) != 1:
        raise ValueError(
            f"{name} must be one number for all states and columns; got {value!r}. To hold some "
            "parameters, use params."
        )
    return check_real(name, values.item())


def emission_prior(structure: Structure, K: int, d: int, options: Options) -> Penalty | None:
    """From the priors and weights of means and covars. A number fills a whole matrix."""
    kappa = _one_number("means_weight", options["means_weight"])
    weight = _one_number("covars_weight", options["covars_weight"])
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
