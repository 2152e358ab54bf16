"""hmmlearn's conventions: the shapes of its covariances, its priors and its monitor."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import as_finite, check_real, indexed
from .model import Penalty, Structure


class Monitor(NamedTuple):
    """What the last fit did, under hmmlearn's names."""

    #: Unlike hmmlearn's, it is False if the fit only ran out of iterations.
    converged: bool
    iter: int
    #: A log-likelihood for each iteration.
    history: deque[float]
    tol: float
    n_iter: int


def as_probabilities(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_finite(name, value, shape)
    if array.min() < 0:
        place = indexed(name, np.unravel_index(array.argmin(), shape))
        raise ValueError(f"{place} is {array.min()}, which is negative.")
    sums = array.sum(axis=-1, keepdims=True)
    if not np.allclose(sums, 1):
        rows = " in each row" * (array.ndim > 1)
        raise ValueError(f"{name} must sum to 1{rows}; got {sums.squeeze(-1)}.")
    return array


def as_stack(covars: ArrayLike, structure: Structure, K: int, d: int | None = None) -> Array:
    """The structure's stack of matrices, from its compact shape or from one matrix for each state.

    Without `d`, a spherical stack may have one column.
    """
    array = as_finite("covars_", covars)
    if structure.spherical and array.size == structure.n_matrices(K):
        array = array.reshape(-1, 1).repeat(d or 1, axis=1)
    elif structure.tied and array.ndim == 1 + structure.is_square:
        array = array[None]
    square = array.ndim == 3 and array.shape[1] == array.shape[2]
    if (
        square
        and not structure.is_square
        and (structure.dense(array.diagonal(0, 1, 2)) == array).all()
    ):
        array = array.diagonal(0, 1, 2)
    if structure.tied and array.ndim and len(array) == K and (array == array[0]).all():
        array = array[:1]
    shape = (
        structure.n_matrices(K),
        *structure.matrix_shape(d or (*array.shape, 1)[1 * (array.ndim > 1)]),
    )
    if array.shape != shape or (structure.spherical and np.ptp(array, axis=1).any()):
        wanted = (
            "("
            + ", ".join(
                ["n_components"] * (not structure.tied)
                + ["n_features"] * (len(shape) - 1) * (not structure.spherical)
            )
            + ")"
        )
        raise ValueError(
            f"covars_ of type {structure.name!r} must have shape {wanted}, or be a matrix of that "
            f"type for each state; got shape {np.shape(covars)}, for n_components={K}"
            f"{f' and n_features={d}' * bool(d)}."
        )
    return structure.check_definite("covars_", array, shape)


def _broadcast(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_finite(name, value)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not suit {shape}.") from None


def dirichlet_counts(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array | float:
    """Its parameters less 1: one number, if they are all alike."""
    array = _broadcast(name, value, shape)
    check_real(f"The least of {name}", array.min())
    return array - 1 if np.ptp(array) else float(array.flat[0] - 1)


def _shared_if_alike(stack: Array) -> Array:
    return np.array(stack[0] if (stack == stack[0]).all() else stack, order="C")


def emission_prior(
    structure: Structure,
    shape: tuple[int, int],
    means: tuple[ArrayLike, float],
    covars: tuple[ArrayLike, float],
) -> Penalty | None:
    """From the prior and the weight of each. A number as `covars_prior` fills a whole matrix."""
    (K, d), count = shape, structure.n_matrices(shape[0])
    kappa, weight = check_real("means_weight", means[1]), check_real("covars_weight", covars[1])
    rho, scale = (
        max(weight - (d if structure.is_square else 1), 0),
        as_finite("covars_prior", covars[0]),
    )
    if structure.spherical and scale.shape == (K,) != (d,):
        scale = scale[:, None]
    scale = _broadcast("covars_prior", scale, (count, *structure.matrix_shape(d)))
    check_real("The least variance of covars_prior", structure.diagonal(scale).min())
    centre = _broadcast("means_prior", means[0], shape) * (kappa > 0)
    if not (kappa or rho or scale.any()):
        return None
    each = count / K  # the penalty counts a shared matrix for each state
    return Penalty(
        0.0, kappa, each * rho, 0.0, _shared_if_alike(centre), _shared_if_alike(each * scale)
    )
