"""Filling missing entries as a step of a pipeline."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._moved import pickled_from
from .._typing import Array, Rows, Seed
from . import _health
from ._gaussian import GaussianMixture
from .model import MixturePrior


@pickled_from("spdopt")
class MixtureImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing values with their means under a Gaussian mixture, given the rest of the row.

    The mixture is fitted to what was observed. NaN, masked entries and pandas' NA are missing.

    Parameters
    ----------
    n_components, covariance_type, reg_covar, max_iter, n_init, random_state, n_threads, resolution
        As for `GaussianMixture`.
    prior
        The same, but None means "shrink": without a prior, the components of a small table
        overfit, and impute badly.
    tol, search
        The same, but looser and off by default: a slightly better fit imputes no better.

    Attributes
    ----------
    mixture_ : GaussianMixture
        Its `impute` also gives standard deviations.
    n_iter_, resolution_, n_features_in_, feature_names_in_
        Those of the mixture.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import MixtureImputer
    >>> X = [[0, 1], [1, 3], [2, 5], [3, np.nan], [4, 9]]
    >>> MixtureImputer().fit_transform(X)[3].round()
    array([3., 7.])
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float | str = 1e-4,
        reg_covar: float = _health.DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        prior: str | MixturePrior | None = None,
        search: str | None = None,
        random_state: Seed = None,
        n_threads: int | None = None,
        resolution: str | ArrayLike | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.prior = prior
        self.search = search
        self.random_state = random_state
        self.n_threads = n_threads
        self.resolution = resolution

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"resolution": None} | state)  # which older pickles lack

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        self
        """
        options = self.get_params(deep=False) | {
            "prior": "shrink" if self.prior is None else self.prior
        }
        mixture = GaussianMixture(**options, missing="marginalize")
        self.mixture_ = mixture.fit(X, sample_weight=sample_weight)
        return self

    n_iter_ = property(lambda self: self.mixture_.n_iter_)
    resolution_ = property(lambda self: self.mixture_.resolution_)
    n_features_in_ = property(lambda self: self.mixture_.n_features_in_)
    feature_names_in_ = property(lambda self: self.mixture_.feature_names_in_)

    def transform(self, X: Rows) -> Array:
        """Fill the missing entries.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Or a data frame, as `set_output` asks.
        """
        check_is_fitted(self, "mixture_")
        return self.mixture_._imputed(X, return_std=False)
