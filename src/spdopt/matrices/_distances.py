"""Distances between matrices, and the Gaussian kernel on them."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist, squareform

from .._blas import UNTHREADED_WIDTH
from .._linalg import any_factor, as_flat, eigh, factor_values, invert_lower, spectrum, transpose
from .._typing import Array
from .._validation import check_real
from ..manifolds._toolkit import Fibre, procrustes, unit_rows
from ._flat import FLAT
from ._stacks import broadcast_shape, check_matrices, check_pair, in_chunks, map_stack, threads_for

_Each = Callable[[Array], Array]
_CANCELLED = 1e-4  # of the traces: a smaller squared distance needs the Procrustes form
_SHORT_ROW = 100  # entries: up to this, differences are as fast as a matrix product


def _norms(A: Array) -> Array:
    """Frobenius norms, of a stack."""
    rows = as_flat(A).reshape(len(A), -1)
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _affine_invariant(W: Array, F: Array) -> Array:
    return _norms(np.log(factor_values(W @ F)))


def _bures_wasserstein(F: Array, G: Array) -> Array:
    """By eigenvalues; or where that loses digits, as a norm, which is never NaN."""
    product, traces = transpose(F) @ G, _norms(F) ** 2 + _norms(G) ** 2
    values = eigh(product @ transpose(product), with_vectors=False)[0]
    squares = traces - 2 * np.sqrt(np.abs(values)).sum(axis=1)
    lossy = ~((squares > _CANCELLED * traces) & (values.min(axis=1) > 1e-9 * values.max(axis=1)))
    if lossy.any():
        F, G = (each[lossy] for each in np.broadcast_arrays(F, G))
        squares[lossy] = _norms(F - procrustes(F, G)) ** 2
    return np.sqrt(squares)


def _quotient(Ls: Array, Fs: Array) -> Array:
    return np.sqrt(
        [2 * Fibre(L).align(F).cost for L, F in zip(*np.broadcast_arrays(Ls, Fs), strict=True)]
    )


def _maps(metric: str) -> tuple[Callable[[Array, Array], Array], _Each, _Each]:
    """The distance between prepared stacks, and what prepares the first and the second."""
    if metric in FLAT:
        return lambda a, b: _norms(a - b), FLAT[metric].to_flat, FLAT[metric].to_flat
    if metric == "affine-invariant":
        return _affine_invariant, lambda A: invert_lower(any_factor(A)), any_factor
    if metric == "bures-wasserstein":
        return _bures_wasserstein, any_factor, any_factor

    def rows(A: Array) -> Array:
        return unit_rows(any_factor(A))

    return _quotient, rows, rows


def _of_one_pair(A: Array, B: Array, metric: str) -> float:
    """With the fewest calls of NumPy, which for small matrices cost more than their arithmetic."""
    if metric == "euclidean":
        gap = A - B
    elif metric == "log-euclidean":  # each logarithm's eigenvectors are applied to one side
        values, (P, Q) = spectrum(np.array((A, B)))
        a, b = np.log(values)
        gap = transpose(P) @ Q * (a[:, None] - b)
    elif metric == "affine-invariant":
        L, F = any_factor(np.array((A, B)))
        seen = invert_lower(L) @ F
        small = len(A) <= 12
        values = np.linalg.svd(seen, compute_uv=False) ** 2 if small else factor_values(seen[None])
        gap = np.log(values)
    else:
        between, first, other = _maps(metric)
        return float(between(first(A[None]), other(B[None]))[0])
    return float(np.vdot(gap, gap).real) ** 0.5


def _between_rows(left: Array, right: Array) -> Array:
    """Euclidean distances by one matrix product; and by differences, where that loses digits."""
    same = left is right
    if left.shape[1] <= _SHORT_ROW or min(len(left), len(right)) < 16:
        return squareform(pdist(left)) if same else cdist(left, right)
    a = left - (centre := left.mean(axis=0))
    b = a if same else right - centre
    sizes = np.einsum("ij,ij->i", a, a)[:, None] + np.einsum("ij,ij->i", b, b)
    squares = sizes - 2 * (a @ b.T)
    lossy = ~(squares > 1e-2 * sizes)
    if same:
        squares, lossy = np.triu(squares, 1), np.triu(lossy, 1)
    for i in np.flatnonzero(lossy.any(axis=1)):
        squares[i, lossy[i]] = cdist(left[i, None], right[lossy[i]], "sqeuclidean")[0]
    return np.sqrt(squares + squares.T if same else squares)


def _prepare(
    A: Array, B: Array, metric: str, n_threads: int
) -> tuple[Callable[[Array, Array], Array], Array, Array]:
    """Do once for each matrix what can be. Returns the distance between the results."""
    (between, first, other), n = _maps(metric), A.shape[-1]
    if metric == "euclidean":
        return between, A.reshape(-1, n, n), B.reshape(-1, n, n)
    left = map_stack(first, A.reshape(-1, n, n), n_threads)
    same = A is B and first is other
    return between, left, left if same else map_stack(other, B.reshape(-1, n, n), n_threads)


def _of_pairs(
    A: Array, B: Array, metric: str, count: int, pair: Callable[[Array], tuple[Array, Array]]
) -> Array:
    """`pair` turns numbers below `count` into indices of the flattened stacks."""
    with threads_for(A, B) as n_threads:
        between, left, right = _prepare(A, B, metric, n_threads)

        def chunk(part: slice) -> Array:
            i, j = pair(np.arange(part.start, part.stop))
            return between(left[i], right[j])

        return np.concatenate(in_chunks(chunk, count, A.shape[-1], n_threads))


def _in_step(A: Array, B: Array, metric: str) -> Array:
    """Between two stacks of one length, or a stack and one matrix. A chunk stays in the cache."""
    A, B = (A, B) if len(A) <= len(B) else (B, A)
    with threads_for(A, B) as n_threads:
        between, first, other = _maps(metric)
        one = first(A) if len(A) == 1 else None

        def chunk(part: slice) -> Array:
            if metric == "log-euclidean" and one is None and A.shape[-1] > UNTHREADED_WIDTH:
                return np.array(
                    [_of_one_pair(a, b, metric) for a, b in zip(A[part], B[part], strict=True)]
                )
            return between(first(A[part]) if one is None else one, other(B[part]))

        cheap = metric in ("euclidean", "log-cholesky")
        return np.concatenate(in_chunks(chunk, len(B), A.shape[-1], n_threads, cheap))


def distance(A: ArrayLike, B: ArrayLike, metric: str = "affine-invariant") -> Array | float:
    """The geodesic distance between positive definite matrices.

    Parameters
    ----------
    A, B : array-like of shape (..., n, n)
        Matrices, or stacks that broadcast together.
    metric : str
        "affine-invariant", "bures-wasserstein", "log-euclidean", "log-cholesky",
        "correlation-quotient" or "euclidean". All take complex Hermitian matrices too. Under
        the quotient metric, a covariance matrix stands for its correlation matrix.
        "bures-wasserstein" and "euclidean" also take singular matrices.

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
    n = A.shape[-1]
    if A.ndim == B.ndim == 2:
        with threads_for(A, B):
            return _of_one_pair(A, B, metric)
    shape = broadcast_shape(A.shape[:-2], B.shape[:-2])
    if 0 in shape:
        return np.empty(shape)
    if A.shape == B.shape or min(A.size, B.size) == n * n:
        return _in_step(A.reshape(-1, n, n), B.reshape(-1, n, n), metric).reshape(shape)
    i, j = (
        np.broadcast_to(np.arange(M[..., 0, 0].size).reshape(M.shape[:-2]), shape).ravel()
        for M in (A, B)
    )
    return _of_pairs(A, B, metric, len(i), lambda k: (i[k], j[k])).reshape(shape)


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
    if Bs is None and m == 1:
        return np.zeros((1, 1))
    if metric in FLAT:
        with threads_for(A, B) as n_threads:
            _, left, right = _prepare(A, B, metric, n_threads)
            left = as_flat(left).reshape(m, -1)
            return _between_rows(left, left if Bs is None else as_flat(right).reshape(k, -1))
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
