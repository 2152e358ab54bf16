"""What follows from a fitted Gaussian mixture: criteria, marginals, conditionals, imputations."""

from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Rows
from .._validation import as_finite, as_matrix, check_option
from ._columns import Columns, labelled_like, positions
from ._fitted import FittedMixture
from .fitting import check_weights
from .model import STRUCTURES, Imputation, Mixture, conditional, marginal

_INHERITED = ("random_state", "n_threads", "missing")  # by a marginal or conditional


class Inference(FittedMixture):
    @classmethod
    def _built(cls, mixture: Mixture, **options: Any) -> Self:
        (K, d), name = mixture.means.shape, mixture.structure.name
        model = cls(n_components=K, covariance_type=name, **options)
        model.__dict__.update(mixture.attributes(), n_features_in_=d, converged_=True, n_iter_=0)
        model.__dict__.update(lower_bound_=-np.inf, lower_bounds_=[], n_passes_=0.0, prior_=None)
        return model

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        covariance_type: str = "full",
        **options: Any,
    ) -> Self:
        """A checked model with these parameters, without a fit.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            They sum to 1.
        means : array-like of shape (n_components, n_features)
        covariances : array-like
            Shaped like ``covariances_`` for this type.
        covariance_type : str
        **options
            Other parameters of the estimator, such as `random_state` or `warm_start`.

        Returns
        -------
        GaussianMixture

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([0.5, 0.5], [[0], [10]], [1, 4], "spherical")
        >>> model.predict([[2], [6]])
        array([0, 1])
        """
        check_option("covariance_type", covariance_type, STRUCTURES)
        structure, means = STRUCTURES[covariance_type], as_matrix("means", means)
        (K, d), weights = means.shape, check_weights(weights, len(means), "weights")
        covariances = structure.check_definite("covariances", covariances, structure.shape(K, d))
        factors = np.ascontiguousarray(structure.factor(structure.expand(covariances, K, d)))
        model = cls._built(Mixture(structure, np.zeros(K), means, factors), **options)
        model.weights_, model.covariances_ = weights, covariances.copy()
        return model

    def _n_parameters(self) -> int:
        return self._structure.n_parameters(*np.shape(self.means_))

    def bic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """The Bayesian information criterion.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        sample_weight : array-like of shape (n_samples,), optional
            Weights count as rows.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["bic"]

    def aic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """Akaike's information criterion. The parameters are those of `bic`.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["aic"]

    def _locate(self, columns: Columns) -> tuple[Mixture, Array]:
        self._density()  # which checks the weights
        mixture = self._mixture()
        mixture.log_weights[np.equal(self.weights_, 0)] = -np.inf
        names = getattr(self, "feature_names_in_", None)
        return mixture, positions(columns, names, mixture.means.shape[1])

    def _derived(self, mixture: Mixture, columns: Array) -> Self:
        model = self._built(mixture, **{name: getattr(self, name) for name in _INHERITED})
        if hasattr(self, "feature_names_in_"):
            model.feature_names_in_ = self.feature_names_in_[columns]
        return model

    def marginal(self, columns: Columns) -> Self:
        """The distribution of some columns alone.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names, in the order that the result has them.

        Returns
        -------
        GaussianMixture

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.marginal(1).means_
        array([[10.]])
        """
        mixture, chosen = self._locate(columns)
        return self._derived(marginal(mixture, chosen), chosen)

    def condition(self, columns: Columns, values: ArrayLike) -> Self:
        """The distribution of the other columns, given the values of these.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names.
        values : float or array-like
            One for each of `columns`, in their order.

        Returns
        -------
        GaussianMixture
            Of the remaining columns, in their order.

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> given = model.condition(0, 2.0)
        >>> given.means_, given.covariances_.round(6)
        (array([[12.]]), array([[[3.]]]))
        """
        mixture, known = self._locate(columns)
        rest = np.delete(np.arange(mixture.means.shape[1]), known)
        if not len(rest):
            raise ValueError("columns names every column, which leaves none to describe.")
        given = as_finite("values", np.atleast_1d(values), known.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._derived(conditional(mixture, known, given), rest)

    def _imputed(self, X: Rows, return_std: bool) -> Array:
        with self._threads() as n_threads:
            task = Imputation(self._mixture(), self._density().offset, return_std)
            source = self._source(X, None, n_threads, reset=False, tolerant=True)
            source.holes = True
            return source.predict(task)

    @overload
    def impute(self, X: Rows, return_std: Literal[False] = False) -> Array: ...

    @overload
    def impute(self, X: Rows, return_std: Literal[True]) -> tuple[Array, Array]: ...

    def impute(self, X: Rows, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Fill each missing entry with its mean, given the rest of its row.

        It works whatever `missing` is. With whole columns missing, this is mixture regression.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN, masked entries and pandas' NA are missing.
        return_std : bool
            Also return each entry's standard deviation, which is 0 where it was observed.

        Returns
        -------
        filled : ndarray of shape (n_samples, n_features)
            Observed entries are unchanged. A data frame gives one with the same labels, and a
            Dask collection gives a lazy array.
        std : the same, only with `return_std`

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.impute([[2, float("nan")]])
        array([[ 2., 12.]])
        """
        table, d = self._imputed(X, bool(return_std)), np.shape(self.means_)[1]
        filled = labelled_like(X, table[:, :d], keep=True)
        return (filled, labelled_like(X, table[:, d:])) if return_std else filled
