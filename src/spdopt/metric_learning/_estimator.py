"""The scikit-learn transformer."""

import copy
import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._linalg import compose, square
from .._moved import pickled_from
from .._typing import Array, Seed
from .._validation import as_generator, check_integer, check_option, check_real
from . import _losses
from ._pairs import check_pairs, class_codes, class_scatters, pair_scatter, sample_pairs


@pickled_from("spdopt")
class MetricLearner(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Learn a Mahalanobis distance under which similar rows are close and others far.

    Parameters
    ----------
    loss : {"geometric", "logistic"}
        "geometric" is ``tr(M S) + tr(M^-1 D)``, where S and D sum the outer products of the
        differences within similar and dissimilar pairs (Godaz et al.). "logistic"
        classifies pairs by their squared distance (Han et al.).
    regularization : float
        Added to the sum of the pairs' losses: this times ``|M|^2 / 2`` if geometric, and
        times the log-det divergence from the whitening metric if logistic.
    standardize : bool
        Minimise the geometric loss on columns of unit variance. That loss does not undo
        the columns' units by itself, as the logistic loss does.
    max_pairs : int
        The most pairs that the logistic loss draws from class labels. The geometric loss
        sums over all pairs without listing them.
    tol, max_iter : float, int
        The solver's tolerance and limit.
    random_state : int, Generator or RandomState, optional
        The seed for drawing pairs.

    Attributes
    ----------
    components_ : ndarray of shape (n_features, n_features)
        The symmetric square root of the Mahalanobis matrix.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after a fit on a data frame whose column names are strings.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from spdopt import MetricLearner
    >>> X, y = load_wine(return_X_y=True)
    >>> mapped = MetricLearner().fit_transform(X, y)
    >>> [round(KNeighborsClassifier().fit(rows, y).score(rows, y), 1) for rows in (X, mapped)]
    [0.8, 1.0]
    """

    def __init__(
        self,
        loss: str = "geometric",
        *,
        regularization: float = 1.0,
        standardize: bool = True,
        max_pairs: int = 20_000,
        tol: float = 1e-6,
        max_iter: int = 1000,
        random_state: Seed = None,
    ) -> None:
        self.loss = loss
        self.regularization = regularization
        self.standardize = standardize
        self.max_pairs = max_pairs
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, pairs: ArrayLike | None = None) -> Self:
        """Learn the distance. If that fails, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like
            Each row's class, of any hashable type. With `pairs`, one entry for each pair
            instead: 1 or True if it is similar, and 0, -1 or False if not.
        pairs : array-like of shape (n_pairs, 2), optional
            Indices of rows of `X`.

        Returns
        -------
        self
        """
        check_option("loss", self.loss, ("geometric", "logistic"))
        check_integer("max_pairs", self.max_pairs, 2)
        if y is None:
            raise ValueError("MetricLearner requires y to be passed, but the target y is None.")
        draft = copy.copy(self)
        rows = validate_data(draft, X, dtype=np.float64, ensure_min_samples=2)
        learnt = self._learn(rows, y, pairs)
        if not learnt.converged:
            message = "The metric did not converge. Raise max_iter, tol or regularization."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        vectors, roots, _ = np.linalg.svd(learnt.factor, full_matrices=False)
        self.__dict__ = draft.__dict__
        self.components_ = compose(vectors, roots)
        self.n_iter_ = learnt.n_iter
        self._n_features_out = rows.shape[1]
        return self

    def _learn(self, X: Array, y: ArrayLike, pairs: ArrayLike | None) -> _losses.Learnt:
        options = (
            check_real("regularization", self.regularization),
            check_real("tol", self.tol),
            check_integer("max_iter", self.max_iter, 1),
        )
        if pairs is not None:
            pairs, similar = check_pairs(pairs, y, len(X))
        elif self.loss == "geometric":
            S, D = class_scatters(X, class_codes(y, len(X)))
            return self._geometric(S, D, len(X) * (len(X) - 1) // 2, options)
        else:
            rng = as_generator(self.random_state)
            pairs, similar = sample_pairs(class_codes(y, len(X)), self.max_pairs, rng)
        if self.loss == "logistic":
            return _losses.logistic(X[pairs[:, 0]] - X[pairs[:, 1]], similar, *options)
        S, D = pair_scatter(X, pairs[similar]), pair_scatter(X, pairs[~similar])
        return self._geometric(S, D, len(pairs), options)

    def _geometric(
        self, S: Array, D: Array, n_pairs: int, options: tuple[float, float, int]
    ) -> _losses.Learnt:
        units = np.ones(len(S))
        if self.standardize:  # over all pairs, these are the columns' standard deviations
            deviations = np.sqrt(np.diag(S + D) / (2 * n_pairs))
            units = np.where(deviations > 0, deviations, deviations.max() or 1.0)
        scale = np.outer(units, units)
        learnt = _losses.geometric(S / scale, D / scale, *options)
        return learnt._replace(factor=learnt.factor / units[:, None])

    def transform(self, X: ArrayLike) -> Array:
        """Map rows to a space whose Euclidean distance is the learnt one.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.components_

    def get_mahalanobis_matrix(self) -> Array:
        """The matrix M for which ``(x - y) @ M @ (x - y)`` is the squared distance.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        check_is_fitted(self)
        return square(self.components_)
