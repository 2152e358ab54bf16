"""The estimator of a mixture of Student's t distributions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin

from .._moved import pickled_from
from .._typing import Array, Seed
from .._validation import as_finite, check_option, check_real
from . import _health, _options
from ._base import MixtureBase
from ._criteria import CriteriaMixin
from ._impute import ImputeMixin
from .fitting import FitConfig, Given, check_combination
from .model import Mixture, MixturePrior, Student


@pickled_from("spdopt")
class StudentMixture(ImputeMixin, CriteriaMixin, MixtureBase, DensityMixin, BaseEstimator):
    """A mixture of multivariate t distributions, for clusters with heavy tails.

    Parameters
    ----------
    n_components : int
    df : None, "tied" or float
        The degrees of freedom. None fits them for each component, "tied" fits one number for all,
        and a number holds them. Fitted ones lie between 0.5 and 100,000, where the component is as
        good as Gaussian.
    covariance_type : str
        That of the scales: any that `GaussianMixture` has.
    reg_covar : float
        Added to the diagonal of each scale.
    means_init : array-like of shape (n_components, n_features), optional
    solver : {"lbfgs", "cg", "em"}
        EM's steps here include one of Fisher scoring in the degrees of freedom.
    tol, max_iter, n_init, init_params, search, prior, missing, resolution
        As for `GaussianMixture`. The prior is one on the scales.
    random_state, warm_start, verbose, n_threads, callback
        As for `GaussianMixture`.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
        The centres, which are the means if ``df_ > 1``.
    scales_ : ndarray
        Shaped like `GaussianMixture`'s ``covariances_``. A covariance is ``df / (df - 2)`` times
        the scale, and infinite unless ``df > 2``.
    df_ : ndarray of shape (n_components,)
    converged_, n_iter_, lower_bound_, lower_bounds_, n_passes_, prior_, resolution_
        As for `GaussianMixture`.
    n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import StudentMixture
    >>> X = np.random.default_rng(0).standard_t(3, (20_000, 1)) + np.tile([[0], [30]], (10_000, 1))
    >>> StudentMixture(2, random_state=0).fit(X).df_.round()
    array([3., 3.])
    """

    _kind = "StudentMixture"
    scales_: Array
    df_: Array

    def __init__(
        self,
        n_components: int = 1,
        df: float | str | None = None,
        *,
        covariance_type: str = "full",
        tol: float | str = "auto",
        reg_covar: float = _health.DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "auto",
        means_init: ArrayLike | None = None,
        solver: str = "lbfgs",
        search: str | None = "auto",
        prior: str | MixturePrior | None = None,
        missing: str = "error",
        resolution: str | ArrayLike | None = None,
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_threads: int | None = None,
        callback: Callable[["StudentMixture"], object] | None = None,
    ) -> None:
        self.n_components = n_components
        self.df = df
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.means_init = means_init
        self.solver = solver
        self.search = search
        self.prior = prior
        self.missing = missing
        self.resolution = resolution
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_threads = n_threads
        self.callback = callback

    def _check_options(self) -> None:
        _options.check_shared(self)
        _options.check_prior(self.prior)
        check_combination("StudentMixture", self.solver)
        if isinstance(self.df, str | None):
            check_option("df, if not a number,", self.df, (None, "tied"))
        else:
            check_real("df", self.df, strict=True)

    def _config(self, n_features: int) -> FitConfig:
        shape = self.n_components, n_features
        given = Given.check(self._structure, *shape, None, self.means_init, None)
        return _options.config(
            self, n_features, given=given, part=Student.asked(self.df, n_features)
        )

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Array | float]:
        found = super()._parameters(mixture)
        return {name: found[name] for name in ("weights_", "means_", "df_")} | {
            "scales_": found["covariances_"]
        }

    def _view(self) -> Mixture:
        mixture = self._factored("scales_")
        self._require("means_", "df_")
        df = as_finite("df_", self.df_, np.shape(self.weights_))
        check_real("The least of df_", df.min(), strict=True)
        return mixture.having(replace(Student.asked(self.df, mixture.means.shape[1]), df=df))

    _to_sample = _view
