"""The estimator of a mixture of factor models."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)

from .._estimators.health import Advice
from .._estimators.likelihood import LikelihoodMixture
from .._estimators.options import DEFAULT_REG_COVAR
from .._fitting.problems.factors import prepare_factors
from .._fitting.problems.likelihood import Plan
from .._linalg import triangular_factor
from .._models.covariance import STRUCTURES
from .._models.emissions.factors import FactorFamily, Factors
from .._models.emissions.gaussian import Gaussian
from .._models.inference.factor_scores import FactorScores
from .._models.mixture import Mixture
from .._moved import pickled_from
from .._rows import Source
from .._typing import Array, Rows, Seed
from .._validation import as_finite, check_integer, check_real
from ._gaussian import GaussianMixture


@pickled_from("spdopt")
class FactorMixture(
    LikelihoodMixture,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    DensityMixin,
    BaseEstimator,
):
    """A Gaussian mixture whose covariances are a few factors plus noise: for many columns.

    Component k has the covariance ``loadings_[k] @ loadings_[k].T`` plus that of its noise.

    Parameters
    ----------
    n_components : int
    n_factors : int
        The most for each component. Those that its rows do not support get loadings of zero.
    covariance_type : {"tied", "tied-diag", "diag", "spherical"}
        The noise's. "tied" is one full matrix for all components, and suits embeddings.
        "tied-diag" gives a mixture of factor analysers, and "spherical" one of probabilistic PCA.
    shrinkage : float
        How strongly the loadings are shrunk, and tied noise is pulled towards its diagonal.
        Both fade as the rows outnumber the columns. 0 gives the plain maximum likelihood, and 1
        takes from a factor what it gains by chance on Gaussian rows. The default is safer with
        many factors.
    means_init : array-like of shape (n_components, n_features), optional
    solver : {"lbfgs", "cg", "em"}
    missing : {"error"}
        Missing values are not supported.
    resolution : "auto", None, float or array-like of shape (n_features,)
        As for `GaussianMixture`, but rounding is allowed for by default: among many columns, some
        are constant within a cluster.
    tol, reg_covar, max_iter, n_init, init_params, search, background
        As for `GaussianMixture`.
    random_state, warm_start, verbose, n_threads, callback
        As for `GaussianMixture`.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
    loadings_ : ndarray of shape (n_components, n_features, n_factors)
        The strongest factor is first.
    noise_covariances_ : ndarray
        Of shape (d, d) if "tied", (d,) if "tied-diag", (K, d) if "diag" and (K,) if
        "spherical".
    converged_, n_iter_, lower_bound_, lower_bounds_, n_passes_, resolution_
        As for `GaussianMixture`.
    background_weight_, background_bounds_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import FactorMixture
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 2)) @ rng.standard_normal((2, 40))
    >>> X += rng.standard_normal(X.shape)
    >>> model = FactorMixture(n_factors=4, covariance_type="spherical").fit(X)
    >>> np.linalg.norm(model.loadings_[0], axis=0).round()
    array([8., 6., 0., 0.])
    """

    _kind, _matrices, _advice = "FactorMixture", "noise_covariances_", Advice(prior="more rows")
    _types = "tied", "tied-diag", "diag", "spherical"
    loadings_: Array
    noise_covariances_: Array

    def __init__(
        self,
        n_components: int = 1,
        n_factors: int = 8,
        covariance_type: str = "tied",
        *,
        shrinkage: float = 2.0,
        tol: float | str = "auto",
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "auto",
        means_init: ArrayLike | None = None,
        solver: str = "lbfgs",
        search: str | None = "auto",
        missing: str = "error",
        resolution: str | ArrayLike | None = "auto",
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_threads: int | None = None,
        callback: Callable[["FactorMixture"], object] | None = None,
        background: bool | float | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_factors = n_factors
        self.covariance_type = covariance_type
        self.shrinkage = shrinkage
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.means_init = means_init
        self.solver = solver
        self.search = search
        self.missing = missing
        self.resolution = resolution
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_threads = n_threads
        self.callback = callback
        self.background = background

    def _check_options(self) -> None:
        super()._check_options()
        check_integer("n_factors", self.n_factors, 1)
        check_real("shrinkage", self.shrinkage)
        if self.missing != "error":
            raise ValueError(
                "FactorMixture does not support missing values. Fill them first, as with "
                "MixtureImputer; or use GaussianMixture(missing='marginalize')."
            )

    def _family(self) -> FactorFamily:
        return FactorFamily(self.n_factors, self.shrinkage)

    def _plan(self, source: Source) -> Plan:
        prepare = partial(prepare_factors, shrinkage=self.shrinkage)
        return Plan(super()._plan(source).config, prepare, suits_fewer=False)

    def _counts_weights_for(self) -> str | None:
        return "the shrinkage" if self.shrinkage else None

    def _emissions(self) -> Factors:
        noise = self._ellipsoids()
        self._require("means_", "loadings_")
        (K, d), f = noise.means.shape, np.shape(self.loadings_)[-1]
        loadings = as_finite("loadings_", self.loadings_, (K, d, f)).swapaxes(1, 2)
        if f > d:
            loadings = np.linalg.qr(loadings).R if loadings[:, d:].any() else loadings[:, :d]
        return Factors(noise, np.ascontiguousarray(loadings), FactorFamily(f, self.shrinkage))

    @property
    def _n_features_out(self) -> int:
        return int(np.shape(self.loadings_)[2])

    def transform(self, X: Rows) -> Array:
        """Each row's expected factors, under its most probable component.

        Rows of different components are on different axes: see `predict`. Those of a background
        get zeros.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_factors)
        """
        with self._threads() as n_threads:
            mixture = self._in_use()
            assert isinstance(mixture.emissions, Factors)
            maps = mixture.emissions.score_maps(np.swapaxes(self.loadings_, 1, 2))
            task = FactorScores(mixture.density(), mixture.means, maps)
            return self._source(X, None, n_threads).predict(task)

    def to_gaussian(self) -> GaussianMixture:
        """The same distribution with full covariances, which take K d d numbers.

        Returns
        -------
        GaussianMixture
            It has marginals, conditionals and imputations.
        """
        mixture, W = self._view(), np.asarray(self.loadings_, float)
        noise = mixture.ellipsoids.as_type(STRUCTURES["full"])
        whole = noise.with_factors(triangular_factor(np.concatenate([noise.factors, W], axis=2)))
        options = {"random_state": self.random_state, "n_threads": self.n_threads}
        model = GaussianMixture._built(Mixture(Gaussian(whole), mixture.latent), **options)
        return model._adopt({"feature_names_in_": getattr(self, "feature_names_in_", None)})
