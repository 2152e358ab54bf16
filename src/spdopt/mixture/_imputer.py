"""Filling missing entries as a step of a pipeline."""

from functools import partial
from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._estimators.health import warn_of_gross_rows
from .._estimators.inference import InferenceMixin
from .._estimators.mixture import MixtureBase
from .._estimators.model import Data
from .._estimators.options import DEFAULT_REG_COVAR
from .._fitting.groups import Groups, may_have_gross_rows
from .._models.prior import MixturePrior
from .._moved import pickled_from
from .._typing import Array, Rows, Seed
from ._wrapper import Wrapper


@pickled_from("spdopt")
class MixtureImputer(Wrapper, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing values with their means under a mixture, given the rest of the row.

    The mixture is fitted to what was observed. NaN, masked entries and pandas' NA are missing.
    Without `estimator`, a few gross rows are left out of the fit, and a warning says so.

    Parameters
    ----------
    n_components, covariance_type, reg_covar, max_iter, n_init, random_state, n_threads, resolution
        As for `GaussianMixture`.
    prior
        The same, but None means "shrink": without a prior, the components of a small table
        overfit, and impute badly.
    tol, search
        The same, but looser and off by default: a slightly better fit imputes no better.
    estimator : GaussianMixture, BayesianGaussianMixture or StudentMixture, optional
        A template for the mixture. Its parameters hold, except for those above that you change
        from their defaults. Here too, a `prior` of None means "shrink".

    Attributes
    ----------
    mixture_ : GaussianMixture, or a fitted copy of `estimator`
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

    _kind, _holder, _allow_nan = "MixtureImputer", "mixture_", True
    mixture_: InferenceMixin[MixtureBase]

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float | str = 1e-4,
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        prior: str | MixturePrior | None = None,
        search: str | None = None,
        random_state: Seed = None,
        n_threads: int | None = None,
        resolution: str | ArrayLike | None = None,
        estimator: MixtureBase | None = None,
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
        self.estimator = estimator

    def _template(self) -> MixtureBase:
        template = super()._template()._with(missing="marginalize")
        if not isinstance(template, InferenceMixin):
            raise ValueError(f"{type(template).__name__} does not support missing values.")
        has_no_prior = getattr(template, "prior", "its own") is None
        return template._with(prior="shrink") if has_no_prior else template

    def _check_fitted(self) -> None:
        check_is_fitted(self, "mixture_")
        self.mixture_._check_fitted()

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
        template = self._template()
        work = partial(self._fit_data, template)
        return self._adopt({"mixture_": template._on_data(X, work, sample_weight=sample_weight)})

    def _fit_data(self, mixture: MixtureBase, data: Data) -> MixtureBase:
        """Gross rows show in the fit, which is then made again without them."""
        plan = mixture._planned(data)
        mixture._check_rows(data)
        result = mixture._solve(data, plan)
        variances = result.run.end.mixture.variances()
        if self.estimator is None and may_have_gross_rows(data.source, variances):
            table = Groups(data.source, 1, has_components=mixture.n_components > 1)
            warn_of_gross_rows("X", table.n_gross[0], "pass estimator=GaussianMixture()")
            if table.n_gross[0]:
                return mixture._fit_data(data._replace(source=table.rows()))
        return mixture._finish(data, result)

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
