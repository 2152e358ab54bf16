"""The variational Bayesian mixture's estimator."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.mixture import BayesianGaussianMixture as _Original

from .._moved import pickled_from
from .._rows import Source
from .._typing import Array, Seed
from .._validation import as_finite, check_option, check_real
from . import _health
from ._base import BaseMixture
from .fitting import Fitter, Run, VariationalFitter
from .model import (
    Belief,
    Density,
    Meter,
    Penalty,
    Posterior,
    VariationalIterate,
    mean_and_covariance,
)

_TYPES = ("full", "tied", "diag", "spherical")
_PROCESS = "dirichlet_process"


def _positive(name: str, value: object, default: float) -> float:
    return default if value is None else check_real(name, value, strict=True)


@pickled_from("spdopt")
class BayesianGaussianMixture(BaseMixture, _Original):
    """A variational Bayesian Gaussian mixture: a drop-in for scikit-learn's that converges.

    Give it more components than the data need, and it empties the spare ones.

    Parameters
    ----------
    n_components : int
        The most components that it may use.
    covariance_type : {"full", "tied", "diag", "spherical"}
    tol : float
        The fit has converged when an iteration gains less than this in the bound for each row,
        and the solver expects less than this from going on. With ``solver="em"`` the rule is
        scikit-learn's: an iteration changes the total, ``lower_bound_``, by less than this.
    reg_covar : float
        Added to the diagonal of each component's scatter, for each of its rows.
    max_iter : int
        The most iterations on the full data. Below 20, no merges or removals are tried.
    n_init : int
        Whole fits to make from different starts. The best is kept.
    init_params : str
        As for `GaussianMixture`.
    weight_concentration_prior_type : {"dirichlet_process", "dirichlet_distribution"}
    weight_concentration_prior : float, optional
        Lower values favour fewer components. By default ``1 / n_components``.
    mean_precision_prior : float, optional
        How many rows `mean_prior` is worth. By default 1.
    mean_prior : array-like of shape (n_features,), optional
        By default the data's mean.
    degrees_of_freedom_prior : float, optional
        Of the Wishart prior, above ``n_features - 1``. By default ``n_features``.
    covariance_prior : float or array-like, optional
        Shaped like one component's covariance. By default the data's.
    random_state, warm_start, verbose, verbose_interval, n_threads, callback
        As for `GaussianMixture`.
    solver : {"lbfgs", "cg", "em"}
        The first two merge, remove and split components while the bound gains, unless the start is
        warm, and then maximise it. "em" gives scikit-learn's iterates.

    Attributes
    ----------
    weights_, means_, covariances_, precisions_, precisions_cholesky_ : ndarray
        As in scikit-learn. After merges and removals the heaviest component is first.
    weight_concentration_, mean_precision_, degrees_of_freedom_ : ndarray
        The posterior's parameters. For a Dirichlet process the first is a pair of arrays.
    weight_concentration_prior_, mean_precision_prior_, mean_prior_ : float or ndarray
    degrees_of_freedom_prior_, covariance_prior_ : float or ndarray
        The prior, with its defaults filled in.
    lower_bound_ : float
        The bound on the evidence of all rows, without the constants that scikit-learn omits.
    lower_bounds_, converged_, n_iter_, n_passes_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> from spdopt import BayesianGaussianMixture, datasets
    >>> X, _ = datasets.make_mixture(5000, 2, 3, separation=2, random_state=0)
    >>> model = BayesianGaussianMixture(n_components=10, random_state=0).fit(X)
    >>> int((model.weights_ > 0.01).sum())
    3
    """

    _kind, _original = "BayesianGaussianMixture", _Original
    _has_spares = True

    def __init__(
        self,
        *,
        n_components: int = 1,
        covariance_type: str = "full",
        tol: float = 1e-6,
        reg_covar: float = _health.DEFAULT_REG_COVAR,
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

    def _check_options(self) -> None:
        check_option("covariance_type", self.covariance_type, _TYPES)
        check_option("solver", self.solver, ("lbfgs", "cg", "em"))
        kind = self.weight_concentration_prior_type
        check_option("weight_concentration_prior_type", kind, (_PROCESS, "dirichlet_distribution"))
        super()._check_options()

    def _belief(self, source: Source) -> Belief:
        d, alpha = source.n_features, self.weight_concentration_prior
        belief = Belief(
            self.weight_concentration_prior_type == _PROCESS,
            _positive("weight_concentration_prior", alpha, 1 / self.n_components),
            _positive("mean_precision_prior", self.mean_precision_prior, 1.0),
            _positive("degrees_of_freedom_prior", self.degrees_of_freedom_prior, d),
            source.weight,
        )
        if belief.degrees_of_freedom <= d - 1:
            raise ValueError(
                f"degrees_of_freedom_prior must be greater than n_features - 1 = {d - 1}; got "
                f"{belief.degrees_of_freedom:g}."
            )
        self.weight_concentration_prior_ = belief.weight_concentration
        self.mean_precision_prior_ = belief.mean_precision
        self.degrees_of_freedom_prior_ = belief.degrees_of_freedom
        return belief

    def _centre_and_scale(self, source: Source, meter: Meter) -> tuple[Array, Array]:
        structure, d = self._structure, source.n_features
        if self.mean_prior is None or self.covariance_prior is None:
            centre, scale = mean_and_covariance(source, structure.untied, meter)
            rows = source.mass.rows if source.weight < 2 else source.weight
            scale = scale * (rows / (rows - 1))
            scale = scale.mean() if structure.spherical else scale
        if self.mean_prior is not None:
            centre = as_finite("mean_prior", self.mean_prior, (d,)).copy()
        if self.covariance_prior is not None:
            shape = () if structure.spherical else structure.matrix_shape(d)
            scale = structure.check_definite("covariance_prior", self.covariance_prior, shape)
        self.mean_prior_, self.covariance_prior_ = centre, scale.copy()[()]
        return centre.copy(), np.array(structure.expand(scale, 1, d)[0], order="C")

    def _fitter(self, source: Source, rng: np.random.Generator) -> Fitter:
        earlier = (
            (self._posterior(), getattr(self, "lower_bound_", -np.inf)) if self._is_warm() else None
        )
        belief, meter = self._belief(source), Meter()
        strengths = belief.mean_precision, belief.degrees_of_freedom, 0.0
        penalty = Penalty(self.reg_covar, *strengths, *self._centre_and_scale(source, meter))
        options = self.solver, self.tol, self.max_iter, "auto"
        return VariationalFitter(source, penalty, meter, *options, belief=belief, earlier=earlier)

    def _record(self, run: Run, score: float, source: Source) -> None:
        super()._record(run, score, source)
        assert isinstance(run.end, VariationalIterate)
        posterior = run.end.posterior
        self.weight_concentration_, self.mean_precision_, self.degrees_of_freedom_ = posterior
        self.weights_ = posterior.weights()

    def _posterior(self) -> Posterior:
        self._require("means_", "weight_concentration_", "mean_precision_", "degrees_of_freedom_")
        return Posterior(self.weight_concentration_, self.mean_precision_, self.degrees_of_freedom_)

    def _density(self) -> Density:
        """As in scikit-learn, predictions use the posterior's expected log densities."""
        mixture, posterior = self._view(), self._posterior()
        expected = posterior.log_weights() + posterior.uncertainty(mixture.means.shape[1])
        mixture.log_weights = expected
        return mixture.density()
