"""Points on the geodesic between two matrices."""

import numpy as np
from numpy.typing import ArrayLike

from .._blas import serial_blas
from .._linalg import any_factor, compose, factor_spectrum, invert_lower, square, sym, transpose
from .._typing import Array
from .._validation import as_finite
from ..manifolds._toolkit import Fibre, correlation_from, procrustes, unit_rows
from ._flat import FLAT
from ._stacks import broadcast_shape, check_matrices, check_pair


def affine_invariant(L: Array, F: Array, t: Array | float) -> Array:
    """From L L^H at 0 to F F^H at 1. `t` has shape (..., 1)."""
    values, Q = factor_spectrum(invert_lower(L) @ F)
    return compose(L @ Q, values**t)


def _quotient(L: Array, F: Array, t: Array) -> Array:
    L, F = np.broadcast_arrays(unit_rows(L), unit_rows(F))
    vectors, logs = np.empty(L.shape, L.dtype), np.empty(L.shape[:-1])
    for index in np.ndindex(L.shape[:-2]):
        _, logs[index], vectors[index] = Fibre(L[index]).align(F[index])
    return correlation_from(L @ vectors * np.exp(t * logs / 2)[..., None, :])


def _check_inside(witness: Array, metric: str) -> None:
    values = np.linalg.eigvalsh(sym(witness))
    if (values[..., 0] < -1e-13 * np.abs(values).max(axis=-1)).any():
        raise ValueError(
            f"The {metric!r} geodesic ends at a singular matrix before it gets to this t. Keep t "
            "within [0, 1], or extrapolate under 'affine-invariant'."
        )


def _between(A: Array, B: Array, t: Array, metric: str) -> Array:
    extrapolates, share = ((t < 0) | (t > 1)).any(), t[..., None, None]
    if metric in FLAT:
        to_flat, from_flat = FLAT[metric]
        result = from_flat((1 - share) * to_flat(A) + share * to_flat(B))
        if extrapolates and metric == "euclidean":
            _check_inside(result, metric)
        return result
    L, F = any_factor(A), any_factor(B)
    if metric == "affine-invariant":
        return affine_invariant(L, F, t[..., None])
    if metric == "correlation-quotient":
        return _quotient(L, F, t[..., None])
    N = (1 - share) * L + share * procrustes(L, F)
    if extrapolates:  # N N^T is definite again beyond the edge, but L^T N is not
        _check_inside(transpose(L) @ N, metric)
    return square(N)


def geodesic(A: ArrayLike, B: ArrayLike, t: ArrayLike, metric: str = "affine-invariant") -> Array:
    """The point at time `t` of the geodesic that is `A` at 0 and `B` at 1.

    Parameters
    ----------
    A, B : array-like of shape (..., n, n)
    t : float or array-like
        It broadcasts with the stacks' leading axes, and may lie outside [0, 1].
    metric : str
        As for `distance`.

    Returns
    -------
    ndarray of shape (..., n, n)

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import geodesic
    >>> geodesic(np.eye(2), np.diag([4, 9]), 0.5).round(6)
    array([[2., 0.],
           [0., 3.]])
    """
    A, B = check_pair(check_matrices("A", A, metric), check_matrices("B", B, metric))
    t = as_finite("t", t)
    broadcast_shape(A.shape[:-2], B.shape[:-2], t.shape)
    with serial_blas(), np.errstate(all="ignore"):
        result = _between(A, B, t, metric)
    if not np.isfinite(result).all():
        raise ValueError(f"The geodesic overflows by t = {t.flat[np.abs(t).argmax()]:g}.")
    return result
