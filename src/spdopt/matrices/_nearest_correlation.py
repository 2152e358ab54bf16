"""The nearest correlation matrix: arguments in, a matrix out."""

from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import as_symmetric, check_integer, check_real
from .._warnings import warn
from ..solvers import Result, Status
from ._dual import InfeasibleError
from ._full_rank import nearest
from ._labels import Labelled
from ._low_rank import nearest_of_rank

_UNIT = 0.05  # a diagonal entry that is further than this from 1 suggests a covariance


def _check_weights(given: Labelled, weights: ArrayLike | None) -> Array:
    """With a zero diagonal, and a largest of 1."""
    shape = given.values.shape
    if weights is None:
        return 1 - np.eye(shape[0])
    weights = as_symmetric("weights", given.aligned("weights", weights), shape)
    if (weights < 0).any():
        raise ValueError(f"weights must not be negative; the smallest is {weights.min():g}.")
    np.fill_diagonal(weights, 0)
    return weights / (weights.max() or 1.0)


def _check_fixed(given: Labelled, fixed: ArrayLike | None) -> Array:
    """With the diagonal. An entry is fixed if its mirror image is."""
    shape = given.values.shape
    mask = np.zeros(shape) if fixed is None else given.aligned("fixed", fixed)
    if mask.shape != shape or not ((mask == 0) | (mask == 1)).all():
        raise ValueError(f"fixed must be a matrix of True and False, of shape {shape}.")
    return mask + mask.T + np.eye(shape[0]) > 0


def _check_target(A: Array, needed: Array) -> Array:
    """With a unit diagonal, and zeros for the missing entries."""
    missing = np.isnan(A)
    if (missing & needed).any():
        i, j = np.argwhere(missing & needed)[0]
        raise ValueError(
            f"A[{i}, {j}] is nan. To have missing entries filled in, give them no weight and do "
            "not fix them: weights=~np.isnan(A), or A.notna() for a data frame."
        )
    target = as_symmetric("A", np.where(np.eye(len(A)), 1, np.where(missing | missing.T, 0, A)))
    if (far := np.abs(A.diagonal() - 1) > _UNIT).any():
        warn(
            f"A[{far.argmax()}, {far.argmax()}] is {A.diagonal()[far][0]:.3g}, far from 1, and "
            "the diagonal is ignored. If A is a covariance, first divide it by the outer product "
            "of its standard deviations."
        )
    return target


def _with_floor(
    target: Array, weights: Array, fixed: Array, floor: float, tol: float, max_iter: int
) -> Result:
    """No eigenvalue is below the floor if (C - floor I) / (1 - floor) is a correlation matrix."""
    identity = np.eye(len(target))
    try:
        result = nearest(np.where(identity, 1, target / (1 - floor)), weights, fixed, tol, max_iter)
    except InfeasibleError:
        also = f" and no eigenvalue below {floor:g}" if floor else ""
        raise ValueError(
            f"No correlation matrix has the fixed entries of A{also}. Fix fewer entries, or give "
            "them large weights instead."
        ) from None
    return replace(
        result, x=np.where(fixed if result.success else identity, target, (1 - floor) * result.x)
    )


@overload
def nearest_correlation(
    A: ArrayLike,
    weights: ArrayLike | None = ...,
    rank: int | None = ...,
    *,
    tol: float = ...,
    max_iter: int = ...,
    return_result: Literal[False] = ...,
    min_eigenvalue: float = ...,
    fixed: ArrayLike | None = ...,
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
    min_eigenvalue: float = ...,
    fixed: ArrayLike | None = ...,
) -> Result: ...


def nearest_correlation(
    A: ArrayLike,
    weights: ArrayLike | None = None,
    rank: int | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
    return_result: bool = False,
    min_eigenvalue: float = 0.0,
    fixed: ArrayLike | None = None,
) -> Array | Result:
    """The correlation matrix C that minimises ``sum(weights * (C - A) ** 2)``.

    Parameters
    ----------
    A : array-like of shape (n, n)
        Symmetric. Its diagonal plays no part, and it may be NaN where the weight is zero.
    weights : array-like of shape (n, n), optional
        Symmetric and not negative. If it and `A` are data frames, they are aligned by label.
    rank : int, optional
        A limit on the rank. The problem is then not convex, and the minimum may be local.
    tol, max_iter : float, int
        The solver's tolerance and limit. It warns if it does not converge.
    return_result : bool
        Return the solver's `Result`, with C as its ``x``. Its cost is for weights scaled
        to a largest of 1.
    min_eigenvalue : float
        A floor under C's eigenvalues, below 1. With 1e-8, C has a Cholesky factor.
    fixed : array-like of bool, of shape (n, n), optional
        The entries that keep exactly their values in `A`. It is aligned as `weights` is.

    Returns
    -------
    ndarray of shape (n, n), or a data frame like `A`
        Exactly symmetric, with an exactly unit diagonal, and with no eigenvalue below the floor
        by more than rounding.

    Raises
    ------
    ValueError
        If no correlation matrix has the fixed entries.

    Examples
    --------
    >>> from spdopt import nearest_correlation
    >>> A = [[1, 0.9, 0.7], [0.9, 1, -0.6], [0.7, -0.6, 1]]
    >>> nearest_correlation(A).round(2)
    array([[ 1.  ,  0.64,  0.47],
           [ 0.64,  1.  , -0.38],
           [ 0.47, -0.38,  1.  ]])
    """
    given = Labelled(A)
    shape = given.values.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"A must be a square matrix; got shape {shape}.")
    weights, fixed = _check_weights(given, weights), _check_fixed(given, fixed)
    tol, max_iter = check_real("tol", tol), check_integer("max_iter", max_iter, 0)
    if (floor := check_real("min_eigenvalue", min_eigenvalue)) >= 1:
        raise ValueError(f"min_eigenvalue must be below 1, the mean eigenvalue; got {floor:g}.")
    held = fixed & ~np.eye(shape[0], dtype=bool)
    target = _check_target(given.values, held | (weights > 0))

    if rank is None or check_integer("rank", rank, 1) == shape[0]:
        result = _with_floor(target, weights, fixed, floor, tol, max_iter)
    elif floor or held.any():
        raise ValueError("rank cannot be combined with min_eigenvalue or fixed.")
    else:
        result = nearest_of_rank(target, weights, rank, tol, max_iter)
    if not result.success:
        advice = "Raise max_iter or tol."
        if result.status is not Status.MAX_ITERATIONS:
            advice = "Narrow the spread of the weights, and use fixed for entries that must hold."
        warn(f"The nearest correlation matrix did not converge. {advice}", RuntimeWarning)
    C = np.clip(result.x, -1, 1)
    result = replace(result, x=given.like(C), fun=float(np.sum(weights * (C - target) ** 2) / 2))
    return result if return_result else result.x
