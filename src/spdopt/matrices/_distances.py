"""Distances between matrices, and the Gaussian kernel on them."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist, squareform

from .._blas import serial_blas
from .._linalg import any_factor, factor_values, invert_lower
from .._typing import Array
from .._validation import check_real
from ..manifolds._toolkit import Fibre, procrustes, unit_rows
from ._flat import FLAT
from ._stacks import broadcast_shape, check_matrices, check_pair, in_chunks, map_stack


def _affine_invariant(W: Array, F: Array) -> Array:
    return np.linalg.norm(np.log(factor_values(W @ F)), axis=1)


def _bures_wasserstein(F: Array, G: Array) -> Array:
    """The Procrustes form: a norm, so close matrices give a small number and never NaN."""
    return np.linalg.norm(F - procrustes(F, G), axis=(1, 2))


def _quotient(Ls: Array, Fs: Array) -> Array:
    return np.sqrt([2 * Fibre(L).align(F).cost for L, F in zip(Ls, Fs, strict=True)])


def _prepare(
    A: Array, B: Array, metric: str, n_threads: int
) -> tuple[Callable[..., Array], Array, Array]:
    """Do what can be done once for each matrix. Returns the distance between the results."""
    same, n = A is B, A.shape[-1]
    each = FLAT[metric].to_flat if metric in FLAT else any_factor
    left = map_stack(each, A.reshape(-1, n, n), n_threads)
    right = left if same else map_stack(each, B.reshape(-1, n, n), n_threads)
    if metric == "affine-invariant":
        return _affine_invariant, invert_lower(left), right
    if metric == "bures-wasserstein":
        return _bures_wasserstein, left, right
    if metric == "correlation-quotient":
        return _quotient, unit_rows(left), unit_rows(right)
    return lambda a, b: np.linalg.norm(a - b, axis=(1, 2)), left, right


def _of_pairs(
    A: Array, B: Array, metric: str, count: int, pair: Callable[[Array], tuple[Array, Array]]
) -> Array:
    """`pair` turns numbers below `count` into indices of the flattened stacks."""
    with serial_blas() as n_threads:
        between, left, right = _prepare(A, B, metric, n_threads)

        def chunk(part: slice) -> Array:
            i, j = pair(np.arange(part.start, part.stop))
            return between(left[i], right[j])

        return np.concatenate(in_chunks(chunk, count, A.shape[-1], n_threads))


def distance(A: ArrayLike, B: ArrayLike, metric: str = "affine-invariant") -> Array | float:
    """The geodesic distance between positive definite matrices.

    Parameters
    ----------
    A, B : array-like of shape (..., n, n)
        Matrices, or stacks that broadcast together.
    metric : str
        "affine-invariant", "bures-wasserstein", "log-euclidean", "log-cholesky",
        "correlation-quotient" or "euclidean". The affine-invariant and quotient metrics
        also take complex Hermitian matrices. Under the quotient metric, a covariance
        matrix stands for its correlation matrix. "bures-wasserstein" and "euclidean" also
        take singular matrices.

    Returns
    -------
    float, or ndarray of the stacks' shape

    See Also
    --------
    pairwise_distances : Every pair from two stacks.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import distance
    >>> round(float(distance(np.eye(2), np.diag([1, np.e**3]))), 6)
    3.0
    >>> distance(np.eye(2), [np.diag([1, 4]), np.diag([1, 9])], "bures-wasserstein").round(6)
    array([1., 2.])
    """
    A, B = check_pair(check_matrices("A", A, metric), check_matrices("B", B, metric))
    shape = broadcast_shape(A.shape[:-2], B.shape[:-2])
    i, j = (
        np.broadcast_to(np.arange(M[..., 0, 0].size).reshape(M.shape[:-2]), shape).ravel()
        for M in (A, B)
    )
    if not len(i):
        return np.empty(shape)
    result = _of_pairs(A, B, metric, len(i), lambda k: (i[k], j[k]))
    return result.reshape(shape) if shape else float(result[0])


def pairwise_distances(
    As: ArrayLike, Bs: ArrayLike | None = None, metric: str = "affine-invariant"
) -> Array:
    """The distance from each matrix of one stack to each of another.

    Parameters
    ----------
    As : array-like of shape (m, n, n)
    Bs : array-like of shape (k, n, n), optional
        By default `As`; the result is then exactly symmetric, with a zero diagonal.
    metric : str
        As for `distance`.

    Returns
    -------
    ndarray of shape (m, k)

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import pairwise_distances
    >>> pairwise_distances([np.eye(2), np.diag([1, np.e**3])]).round(6)
    array([[0., 3.],
           [3., 0.]])
    """
    A = B = check_matrices("As", As, metric, stack=True)
    if Bs is not None:
        A, B = check_pair(A, check_matrices("Bs", Bs, metric, stack=True))
    m, k = len(A), len(B)
    if metric in FLAT:
        with serial_blas() as n_threads:
            _, left, right = _prepare(A, B, metric, n_threads)
        left, right = left.reshape(m, -1), right.reshape(k, -1)
        return squareform(pdist(left)) if Bs is None else cdist(left, right)
    if Bs is not None:
        return _of_pairs(A, B, metric, m * k, lambda index: np.divmod(index, k)).reshape(m, k)
    i, j = np.triu_indices(m, 1)
    return squareform(_of_pairs(A, B, metric, len(i), lambda index: (i[index], j[index])))


def gaussian_kernel(
    As: ArrayLike, Bs: ArrayLike | None = None, metric: str = "log-euclidean", *, sigma: float = 1.0
) -> Array:
    """``exp(-distance**2 / (2 * sigma**2))``, for scikit-learn's ``kernel="precomputed"``.

    The kernel is positive definite under
    the "log-euclidean", "log-cholesky" and "euclidean" metrics. Under the others, Han et
    al.'s "bures-wasserstein" included, it is not, and this warns.

    Parameters
    ----------
    As, Bs, metric
        As for `pairwise_distances`.
    sigma : float
        The width, in units of the distance.

    Returns
    -------
    ndarray of shape (m, k)

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import gaussian_kernel
    >>> gaussian_kernel([np.eye(2), np.diag([1, np.e])], sigma=1).round(2)
    array([[1.  , 0.61],
           [0.61, 1.  ]])
    """
    sigma = check_real("sigma", sigma, strict=True)
    distances = pairwise_distances(As, Bs, metric)
    if metric not in FLAT:
        warnings.warn(
            f"The Gaussian kernel of the {metric!r} distance is not positive definite, so kernel "
            "methods lose their guarantees. That of 'log-euclidean' is.",
            stacklevel=2,
        )
    return np.exp(-((distances / sigma) ** 2) / 2)
