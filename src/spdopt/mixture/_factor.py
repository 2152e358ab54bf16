"""The estimator of a mixture of factor models."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)

from .._linalg import triangular_factor
from .._moved import pickled_from
from .._typing import Array, Rows, Seed
from .._validation import as_finite, check_integer, check_option, check_real
from . import _health, _options
from ._base import MixtureBase
from ._criteria import CriteriaMixin
from ._gaussian import GaussianMixture
from .fitting import FitConfig, FitResult, Given, check_combination
from .model import STRUCTURES, Factors, FactorScores, Mixture

_REMAINDERS = ("tied", "tied-diag", "diag", "spherical")


@pickled_from("spdopt")
class FactorMixture(
    CriteriaMixin,
    MixtureBase,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    DensityMixin,
    BaseEstimator,
):
    """A Gaussian mixture whose covariances are a few factors plus a remainder: for many columns.

    Component k has the covariance ``loadings_[k] @ loadings_[k].T`` plus its remainder.

    Parameters
    ----------
    n_components : int
    n_factors : int
        The most for each component. Those that its rows do not support get loadings of zero.
    covariance_type : {"tied", "tied-diag", "diag", "spherical"}
        The remainder's. "tied" is one full matrix for all components, and suits embeddings.
        "tied-diag" gives a mixture of factor analysers, and "spherical" one of probabilistic PCA.
    shrinkage : float
        How strongly the loadings are shrunk, and a tied remainder is pulled towards its diagonal.
        Both fade as the rows outnumber the columns. 0 gives the plain maximum likelihood, and 1
        charges a factor what it gains by chance on Gaussian rows. The default is safer with
        many factors.
    means_init : array-like of shape (n_components, n_features), optional
    solver : {"lbfgs", "cg", "em"}
    missing : {"error"}
        Missing values are not supported.
    resolution : "auto", None, float or array-like of shape (n_features,)
        As for `GaussianMixture`, but rounding is allowed for by default: among many columns, some
        are constant within a cluster.
    tol, reg_covar, max_iter, n_init, init_params, search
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
        The remainder: of shape (d, d) if "tied", (d,) if "tied-diag", (K, d) if "diag" and (K,) if
        "spherical".
    converged_, n_iter_, lower_bound_, lower_bounds_, n_passes_, resolution_
        As for `GaussianMixture`.
    n_features_in_, feature_names_in_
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

    _kind = "FactorMixture"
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
        reg_covar: float = _health.DEFAULT_REG_COVAR,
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

    def _check_options(self) -> None:
        check_option("covariance_type", self.covariance_type, _REMAINDERS)
        _options.check_shared(self)
        check_integer("n_factors", self.n_factors, 1)
        check_real("shrinkage", self.shrinkage)
        check_combination("FactorMixture", self.solver)
        if self.missing != "error":
            raise ValueError(
                "FactorMixture does not support missing values. Fill them first, as with "
                "MixtureImputer; or use GaussianMixture(missing='marginalize')."
            )

    def _config(self, n_features: int) -> FitConfig:
        structure, d = self._structure, n_features
        given = Given.check(structure, self.n_components, d, None, self.means_init, None)
        part = Factors(np.empty((0, min(self.n_factors, d), d)), self.shrinkage)
        prior = "remainder" if structure.is_square and self.shrinkage else None
        return _options.config(self, d, given=given, part=part, prior=prior)

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        found = super()._attributes(result, score)
        loadings = np.asarray(found["loadings_"])  # there are no more factors than columns
        spare = self.n_factors - loadings.shape[2]
        return found | {"loadings_": np.pad(loadings, [(0, 0), (0, 0), (0, spare)])}

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Array | float]:
        assert mixture.part
        structure = mixture.structure
        return {
            "weights_": mixture.weights / mixture.weights.sum(),
            "means_": mixture.means.copy(),
            "noise_covariances_": structure.compact(structure.square_factors(mixture.factors)),
            **mixture.part.attributes(mixture),
        }

    def _view(self) -> Mixture:
        mixture = self._factored("noise_covariances_")
        self._require("means_", "loadings_")
        shape = *mixture.means.shape, np.shape(self.loadings_)[-1]
        loadings = as_finite("loadings_", self.loadings_, shape).swapaxes(1, 2)
        if shape[2] > shape[1]:
            kept = not loadings[:, shape[1] :].any()
            loadings = loadings[:, : shape[1]] if kept else np.linalg.qr(loadings).R
        return mixture.having(Factors(np.ascontiguousarray(loadings), self.shrinkage))

    _to_sample = _view

    @property
    def _n_features_out(self) -> int:
        return int(np.shape(self.loadings_)[2])

    def transform(self, X: Rows) -> Array:
        """Each row's expected factors, under its most probable component.

        Rows of different components are on different axes: see `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_factors)
        """
        with self._threads() as n_threads:
            task = FactorScores.of(self._density(), np.swapaxes(self.loadings_, 1, 2))
            return self._source(X, None, n_threads).predict(task)

    def to_gaussian(self) -> GaussianMixture:
        """The same distribution with full covariances, which take K d d numbers.

        Returns
        -------
        GaussianMixture
            It has marginals, conditionals and imputations.
        """
        mixture, W = self._view(), np.asarray(self.loadings_, float)
        roots = mixture.as_type(full := STRUCTURES["full"]).factors
        factors = triangular_factor(np.concatenate([roots, W], axis=2))
        options = {"random_state": self.random_state, "n_threads": self.n_threads}
        model = GaussianMixture._built(
            Mixture(full, mixture.log_weights, mixture.means.copy(), factors), **options
        )
        return model._adopt({"feature_names_in_": getattr(self, "feature_names_in_", None)})
