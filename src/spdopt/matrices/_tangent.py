"""Matrices as vectors, in the tangent space at their mean."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._blas import serial_blas
from .._linalg import compose, eigh, factor_spectrum, spectrum, square, transpose
from .._moved import pickled_from
from .._typing import Array
from .._validation import as_finite, as_positive_definite, check_option
from ..manifolds._toolkit import FRAMES, BuresWassersteinFrame
from ._flat import FLAT
from ._mean import mean
from ._stacks import METRICS, check_matrices, check_pair, in_chunks

_METRICS = [name for name in METRICS if name != "correlation-quotient"]
#: From a stack of matrices to their tangent vectors, as symmetric matrices; and back.
_Maps = tuple[Callable[[Array], Array], Callable[[Array], Array]]


def _whitened_maps(reference: Array) -> _Maps:
    values, Q = factor_spectrum(np.linalg.cholesky(reference))
    root, inverse_root = compose(Q, values**0.5), compose(Q, values**-0.5)

    def log(X: Array) -> Array:
        values, Q = spectrum(X, inverse_root)
        return (Q * np.log(values)[:, None, :]) @ transpose(Q)

    def exp(U: Array) -> Array:
        values, Q = eigh(U)
        return square(root @ Q * np.exp(values / 2)[:, None, :])

    return log, exp


def _maps(reference: Array, metric: str) -> _Maps:
    if metric == "euclidean":
        return lambda X: X - reference, lambda U: U + reference
    reference = as_positive_definite("The mean, reference_,", reference, allow_complex=True)
    if metric == "affine-invariant":
        return _whitened_maps(reference)
    frame = FRAMES[metric](reference)

    def exp(U: Array) -> Array:
        steps = frame.coordinates(U).reshape(U.shape)
        if isinstance(frame, BuresWassersteinFrame):
            return square(frame.F + frame.lyapunov(steps.reshape(len(U), -1)) @ frame.F)
        return FLAT[metric].from_flat(FLAT[metric].to_flat(reference) + steps)

    return lambda X: frame.vector(frame.log(X).reshape(len(X), -1)), exp


def _triangle(n: int) -> tuple[Array, Array, Array]:
    """The upper triangle's rows and columns, and the weights that keep the Frobenius norm."""
    i, j = np.triu_indices(n)
    return i, j, np.where(i == j, 1, 2**0.5)


@pickled_from("spdopt")
class TangentSpace(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turn covariance matrices into vectors that any classifier or regressor can use.

    `fit` finds the matrices' mean. `transform` takes each matrix's logarithm at that mean, and
    lists its upper triangle, with the entries off the diagonal multiplied by sqrt(2). Complex
    matrices give complex vectors: for a real classifier, pass it ``vectors.view(float)``.

    Parameters
    ----------
    metric : str
        "affine-invariant", "log-euclidean", "bures-wasserstein", "log-cholesky" or
        "euclidean". Under the first, the logarithm is whitened by the mean, so that a vector's
        length is its matrix's distance from the mean. The vectors are those of pyRiemann.

    Attributes
    ----------
    reference_ : ndarray of shape (n, n)
        The mean.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import TangentSpace
    >>> matrices = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> space = TangentSpace().fit(matrices)
    >>> space.reference_.round(6)
    array([[2., 0.],
           [0., 2.]])
    >>> space.transform(matrices).round(2)
    array([[-0.69,  0.  ,  0.69],
           [ 0.69,  0.  , -0.69]])
    """

    def __init__(self, metric: str = "affine-invariant") -> None:
        self.metric = metric

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.reference_) * (len(self.reference_) + 1) // 2

    def _check(self, X: ArrayLike) -> Array:
        check_option("metric", self.metric, _METRICS)
        return check_matrices("X", X, self.metric, stack=True)

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the mean.

        Parameters
        ----------
        X : array-like of shape (n_matrices, n, n)
        y : ignored
        sample_weight : array-like of shape (n_matrices,), optional

        Returns
        -------
        self
        """
        self.reference_ = mean(self._check(X), self.metric, sample_weight)
        return self

    def transform(self, X: ArrayLike) -> Array:
        """From matrices to vectors.

        Parameters
        ----------
        X : array-like of shape (n_matrices, n, n)

        Returns
        -------
        ndarray of shape (n_matrices, n * (n + 1) / 2)
        """
        check_is_fitted(self)
        stack, n = self._check(X), len(self.reference_)
        if stack.shape[1] != n:
            raise ValueError(f"X has matrices of size {stack.shape[1]}, but the mean has size {n}.")
        stack, reference = check_pair(stack, self.reference_)
        i, j, weights = _triangle(n)
        vectors = np.empty((len(stack), self._n_features_out), stack.dtype)
        with serial_blas() as n_threads:
            log = _maps(reference, self.metric)[0]

            def fill(part: slice) -> None:
                entries = log(stack[part]).reshape(-1, n * n).take(i * n + j, axis=1)
                np.multiply(entries, weights, out=vectors[part])

            in_chunks(fill, len(stack), n, n_threads)
        return vectors

    def inverse_transform(self, X: ArrayLike) -> Array:
        """From vectors back to matrices.

        Parameters
        ----------
        X : array-like of shape (n_matrices, n * (n + 1) / 2)

        Returns
        -------
        ndarray of shape (n_matrices, n, n)
        """
        check_is_fitted(self)
        vectors, n = as_finite("X", X, allow_complex=True), len(self.reference_)
        dtype, size = np.result_type(vectors, self.reference_), self._n_features_out
        if vectors.shape[1:] != (size,) or not len(vectors):
            raise ValueError(f"X must have shape (n_matrices, {size}); got {vectors.shape}.")
        (i, j, weights), places = _triangle(n), np.empty((n, n), np.intp)
        places[i, j] = places[j, i] = np.arange(size)
        stack = np.empty((len(vectors), n, n), dtype)
        with serial_blas() as n_threads:
            exp = _maps(self.reference_.astype(dtype), self.metric)[1]

            def fill(part: slice) -> None:
                with np.errstate(all="ignore"):
                    U = (vectors[part] / weights).take(places, axis=1).astype(dtype, copy=False)
                    if np.iscomplexobj(U):
                        U.imag *= np.sign(np.arange(n) - np.arange(n)[:, None])
                    stack[part] = exp(U)
                if not np.isfinite(stack[part]).all():
                    raise ValueError("A vector of X is so long that its matrix overflows.")

            in_chunks(fill, len(stack), n, n_threads)
        return stack
