"""The variational Bayesian mixture's estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import sklearn.mixture
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._estimators.drop_in import DropInMixin
from .._estimators.health import empty_components
from .._estimators.inference import InferenceMixin
from .._estimators.model import Data
from .._estimators.options import DEFAULT_REG_COVAR, as_config
from .._fitting.bayesian_prior import BayesianPrior, prepare
from .._fitting.fit import FitResult
from .._fitting.problems.bayesian import BayesianProblem
from .._fitting.problems.likelihood import Plan
from .._models.latent.variational import Posterior
from .._models.mixture import GAUSSIAN_MIXTURE, Families, Mixture
from .._models.passes.density import Density
from .._moved import pickled_from
from .._rows import Source
from .._typing import Array, Seed
from .._validation import as_finite, check_option, check_real
from ._gaussian import GaussianMixture

_PROCESS = "dirichlet_process"


def _positive(name: str, value: object) -> float | None:
    return None if value is None else check_real(name, value, strict=True)


@pickled_from("spdopt")
class BayesianGaussianMixture(
    DropInMixin, InferenceMixin[GaussianMixture], sklearn.mixture.BayesianGaussianMixture
):
    """A variational Bayesian Gaussian mixture: a drop-in for scikit-learn's that converges.

    Give it more components than the data need, and it empties the spare ones.

    Parameters
    ----------
    n_components : int
        The most components that it may use.
    covariance_type : {"full", "tied", "diag", "spherical"}
    tol : "auto" or float
        The fit has converged when an iteration gains less than this in the bound for each row,
        and the solver expects less than this from going on. With ``solver="em"`` the rule is
        scikit-learn's: an iteration changes the total, ``lower_bound_``, by less than this.
        "auto" is as for `GaussianMixture`.
    reg_covar : float
        Added to the diagonal of each component's scatter, for each of its rows.
    max_iter : int
        The most iterations on the full data. Merges and removals come before them.
    n_init : int
        Fits to make from different starts. The best is kept.
    init_params : str
        As for `GaussianMixture`.
    weight_concentration_prior_type : {"dirichlet_process", "dirichlet_distribution"}
    weight_concentration_prior : float, optional
        Lower values favour fewer components. By default ``1 / n_components``.
    mean_precision_prior : float, optional
        How many rows `mean_prior` is worth. By default so few that no cluster is drawn towards it.
    mean_prior : array-like of shape (n_features,), optional
        By default the data's mean.
    degrees_of_freedom_prior : float, optional
        Of the Wishart prior, above ``n_features - 1``. By default twice ``n_features``; or
        ``n_features`` if `covariance_prior` is given.
    covariance_prior : float or array-like, optional
        Shaped like one component's covariance. By default the covariance within the clusters of
        a first fit, times the degrees of freedom.
    random_state, warm_start, verbose, verbose_interval, n_threads, callback, missing
        As for `GaussianMixture`.
    solver : {"lbfgs", "cg", "em"}
        The first two merge, remove and split components while the bound gains, unless the start is
        warm, and then maximise it. "em" gives scikit-learn's iterates, and its default priors.
    resolution : "auto", float or array-like of shape (n_features,), optional
        As for `GaussianMixture`. None means "auto", unless `covariance_prior` is given or the
        solver is "em". 0 turns it off.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
        After merges and removals the heaviest component is first.
    means_ : ndarray of shape (n_components, n_features)
    covariances_ : ndarray
    precisions_, precisions_cholesky_ : ndarray
        As in scikit-learn.
    weight_concentration_, mean_precision_, degrees_of_freedom_ : ndarray
        The posterior's parameters. For a Dirichlet process the first is a pair of arrays.
    weight_concentration_prior_, mean_precision_prior_, mean_prior_ : float or ndarray
    degrees_of_freedom_prior_, covariance_prior_ : float or ndarray
        The prior, with its defaults filled in. A warm start keeps it, unless the solver is "em".
    lower_bound_ : float
        The bound on the evidence of all rows, without the constants that scikit-learn omits.
    lower_bounds_, converged_, n_iter_, n_passes_, resolution_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> from spdopt import BayesianGaussianMixture, datasets
    >>> X, _ = datasets.make_mixture(5000, 2, 3, separation=2, random_state=0)
    >>> model = BayesianGaussianMixture(n_components=10, random_state=0).fit(X)
    >>> int((model.weights_ > 0.01).sum())
    3
    """

    _kind, _original = "BayesianGaussianMixture", sklearn.mixture.BayesianGaussianMixture
    _types = "full", "tied", "diag", "spherical"
    _sticks_: Array

    def __init__(
        self,
        *,
        n_components: int = 1,
        covariance_type: str = "full",
        tol: float | str = "auto",
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "auto",
        weight_concentration_prior_type: str = _PROCESS,
        weight_concentration_prior: float | None = None,
        mean_precision_prior: float | None = None,
        mean_prior: ArrayLike | None = None,
        degrees_of_freedom_prior: float | None = None,
        covariance_prior: ArrayLike | None = None,
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
        solver: str = "lbfgs",
        n_threads: int | None = None,
        callback: Callable[["BayesianGaussianMixture"], object] | None = None,
        missing: str = "error",
        resolution: str | ArrayLike | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weight_concentration_prior_type = weight_concentration_prior_type
        self.weight_concentration_prior = weight_concentration_prior
        self.mean_precision_prior = mean_precision_prior
        self.mean_prior = mean_prior
        self.degrees_of_freedom_prior = degrees_of_freedom_prior
        self.covariance_prior = covariance_prior
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.verbose_interval = verbose_interval
        self.solver = solver
        self.n_threads = n_threads
        self.callback = callback
        self.missing = missing
        self.resolution = resolution

    def _check_options(self) -> None:
        kind = self.weight_concentration_prior_type
        check_option("weight_concentration_prior_type", kind, (_PROCESS, "dirichlet_distribution"))
        super()._check_options()

    def _families(self) -> Families:
        """Those of its starts and moves."""
        return GAUSSIAN_MIXTURE

    def _counts_weights_for(self) -> str:
        return "the prior"

    def _plan(self, source: Source) -> Plan:
        structure, d, is_theirs = self._structure, source.n_features, self.solver == "em"
        # A warm start goes on under the prior that it was fitted with, unless it is scikit-learn's.
        kept = vars(self) if self._is_warm() and not is_theirs else {}

        def prior(name: str) -> Any:
            given = getattr(self, f"{name}_prior")
            return kept.get(f"{name}_prior_") if given is None else given

        rows = _positive("degrees_of_freedom_prior", prior("degrees_of_freedom"))
        if rows is not None and rows <= d - 1:
            raise ValueError(
                f"degrees_of_freedom_prior must be greater than n_features - 1 = {d - 1}; got "
                f"{rows:g}."
            )
        mean, covariance = prior("mean"), prior("covariance")
        if mean is not None:
            mean = as_finite("mean_prior", mean, (d,)).copy()
        if self.covariance_prior is not None:
            shape = () if structure.spherical else structure.matrix_shape(d)
            covariance = structure.check_definite("covariance_prior", covariance, shape)
        concentration = _positive("weight_concentration_prior", self.weight_concentration_prior)
        checked = BayesianPrior(
            self.weight_concentration_prior_type == _PROCESS,
            concentration or 1 / self.n_components,
            _positive("mean_precision_prior", prior("mean_precision")),
            rows,
            mean,
            covariance,
        )
        options, earlier = self._options(), None
        if self.resolution is None:
            follows_clusters = covariance is None and not is_theirs
            options["resolution"] = kept.get("resolution_", "auto" if follows_clusters else None)
        if self._is_warm():
            earlier = self._posterior(), getattr(self, "lower_bound_", -np.inf)
        return Plan(as_config(options, d), partial(prepare, asked=checked, earlier=earlier))

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        problem, emptied = result.problem, empty_components(result.run.end)
        assert isinstance(problem, BayesianProblem)
        return super()._attributes(result, bound) | {
            "weight_concentration_prior_": problem.hyperparameters.weight_concentration,
            "mean_precision_prior_": problem.hyperparameters.mean_precision,
            "degrees_of_freedom_prior_": problem.hyperparameters.degrees_of_freedom,
            "mean_prior_": np.array(problem.mean),
            "covariance_prior_": np.array(problem.covariance)[()],
            "_emptied_": emptied if self.solver != "em" else emptied[:0],
            "_sticks_": None,
        }

    # A Dirichlet process breaks its sticks in an order, which its posterior depends on. So after
    # `reorder`, `_sticks_` lists the components in that order.

    def _permuted(self, permutation: Array) -> dict[str, Any]:
        posterior, places = self._posterior(), np.argsort(permutation)
        found = super()._permuted(permutation)
        found |= {f"{n}_": value for n, value in posterior.permuted(permutation)._asdict().items()}
        found["_emptied_"] = np.flatnonzero(self._unused()[permutation])
        if posterior.is_stick_breaking:
            sticks = places[getattr(self, "_sticks_", slice(None))]
            found["_sticks_"] = None if (np.diff(sticks) > 0).all() else sticks
        return found

    def _fit_data(self, data: Data) -> Self:
        if not (self._is_warm() and hasattr(self, "_sticks_")):
            return super()._fit_data(data)
        fitted = self._with().reorder(self._sticks_)._fit_data(data)
        return self._adopt(dict(vars(fitted.reorder(np.argsort(self._sticks_)))))

    def to_sklearn(self) -> BaseEstimator:
        if hasattr(self, "_sticks_"):
            raise ValueError(
                "scikit-learn's Dirichlet process would give other scores in this order of the "
                "components. Call to_sklearn before reorder, or fit with "
                "weight_concentration_prior_type='dirichlet_distribution'."
            )
        return super().to_sklearn()

    to_sklearn.__doc__ = DropInMixin.to_sklearn.__doc__

    def _estimate_log_weights(self, xp: object = None) -> Array:
        """scikit-learn's, which programs call."""
        if not hasattr(self, "_sticks_"):
            return super()._estimate_log_weights()
        return (
            self._with().reorder(self._sticks_)._estimate_log_weights()[np.argsort(self._sticks_)]
        )

    def _their_options(self) -> dict[str, object]:
        """With the priors that were fitted, as scikit-learn's defaults are others."""
        options = super()._their_options()
        priors = [name for name in options if name.endswith("_prior") and self.solver != "em"]
        return options | {name: getattr(self, f"{name}_", options[name]) for name in priors}

    @classmethod
    def _built(cls, mixture: Mixture, **options: object) -> GaussianMixture:
        return GaussianMixture._built(mixture, **options)

    def _posterior(self) -> Posterior:
        names = [f"{name}_" for name in Posterior._fields]
        self._require("means_", *names)
        for name in names:
            values, K = as_finite(name, vars(self)[name]), len(self.means_)
            if values.shape[-1:] not in ((), (K,)) or values.min() <= 0:
                raise ValueError(f"{name} must be positive, for each of {K} components: {values}.")
        return Posterior(*(vars(self)[name] for name in names))

    def _unused(self) -> Array:
        """An emptied component is only the prior, so it takes no rows."""
        unused = np.zeros(len(self.weights_), bool)
        unused[getattr(self, "_emptied_", [])] = True
        return unused

    def _density(self) -> Density:
        """As in scikit-learn, predictions use the posterior's expected log densities."""
        ellipsoids = self._view().ellipsoids
        posterior, d = self._posterior(), ellipsoids.means.shape[1]
        if hasattr(self, "_sticks_"):
            slopes = posterior.permuted(self._sticks_).terms(d)[1][np.argsort(self._sticks_)]
        else:
            slopes = posterior.terms(d)[1]
        return Density(ellipsoids.scorer(), np.where(self._unused(), -np.inf, slopes))
