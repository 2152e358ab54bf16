"""The estimator: parameters in, fitted attributes out."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._typing import Array, Seed
from .._validation import as_generator, check_integer, check_option, check_real
from ..solvers import SGD, Solver, Status
from . import _health
from ._em import CollapseError, Update, floor_collinear
from ._fit import SOLVERS, Fitter, Run, vectors_remembered
from ._given import Given
from ._input import check_enough_rows
from ._model import FittedMixture
from ._objective import Meter, MixtureObjective
from ._parameters import COVARIANCE_TYPES
from ._prior import MixturePrior, as_penalty, complete_prior
from ._progress import Progress
from ._sources import Source
from ._start import INIT_METHODS, Starter
from ._stochastic import follow_stream, new_stream


class GaussianMixture(FittedMixture):
    """A Gaussian mixture, fitted by Riemannian L-BFGS: a drop-in for scikit-learn's.

    Parameters
    ----------
    n_components : int
    covariance_type : {"full", "tied", "diag", "spherical"}
    tol : float
        The fit has converged when an iteration gains less than this in mean log-likelihood,
        and the solver expects less than this from going on.
    reg_covar : float
        Added to the diagonal of each covariance.
    max_iter : int
        The most iterations on the full data. With 0, the model is the start.
    n_init : int
        Whole fits to make from different starts. The best is kept.
    init_params : {"kmeans", "k-means++", "random", "random_from_data"}
        How a start is made, from a sample of the rows.
    weights_init, means_init, precisions_init : array-like, optional
        Parts of the start, shaped like the attributes. With `means_init` and "kmeans", the
        other parts come from the rows nearest to each mean.
    random_state : int, Generator or RandomState, optional
        Seeds the start, the samples that the solver works on first, and `sample`.
    warm_start : bool
        Start each later fit from the fitted model.
    verbose : int
        If positive, show a progress bar; or without tqdm, lines.
    verbose_interval : int
        Iterations between those lines.
    solver : {"lbfgs", "cg", "trust-region", "sgd", "em"} or Solver
        The first three are preconditioned, take EM's step where that is better, and begin
        on growing samples. An object from `spdopt.solvers` runs plainly, as published.
    prior : "auto" or MixturePrior, optional
        Maximise the penalised likelihood. "auto" is Hosseini & Sra's, scaled to the data.
    n_candidates : int, optional
        Starts to compare by likelihood before each fit; Hosseini & Sra use 30. By default
        up to 6, where that is cheap beside the fit.
    n_threads : int, optional
        By default as many as BLAS is allowed. It changes no bit of the result.
    callback : callable, optional
        Called after each iteration with a fitted copy of the estimator, for instance to
        `save` it. It can end the fit by raising ``StopIteration``.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
    covariances_, precisions_, precisions_cholesky_ : ndarray
        Of shape (K, d, d) if "full", (d, d) if "tied", (K, d) if "diag" and (K,) if
        "spherical". The last is upper triangular.
    converged_ : bool
    n_iter_ : int
        The best fit's iterations on the full data.
    lower_bound_ : float
        The mean log-likelihood of the returned model on the training data.
    lower_bounds_ : list of float
        A lower bound on the same after each iteration.
    n_passes_ : float
        The work of the whole fit, in passes over the data.
    prior_ : MixturePrior or None
        The prior, with its mean and scale filled in.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after a fit on a data frame whose column names are strings.
    """

    __module__ = "spdopt"  # so that pickles name no private module

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-6,
        reg_covar: float = _health.DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "kmeans",
        weights_init: Any = None,
        means_init: Any = None,
        precisions_init: Any = None,
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
        solver: str | Solver = "lbfgs",
        prior: str | MixturePrior | None = None,
        n_candidates: int | None = None,
        n_threads: int | None = None,
        callback: Callable[["GaussianMixture"], object] | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weights_init = weights_init
        self.means_init = means_init
        self.precisions_init = precisions_init
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.verbose_interval = verbose_interval
        self.solver = solver
        self.prior = prior
        self.n_candidates = n_candidates
        self.n_threads = n_threads
        self.callback = callback

    def _check_parameters(self) -> None:
        check_option("covariance_type", self.covariance_type, COVARIANCE_TYPES)
        check_option("init_params", self.init_params, INIT_METHODS)
        if not isinstance(self.solver, Solver):
            check_option("solver", self.solver, SOLVERS)
        check_real("tol", self.tol)
        check_real("reg_covar", self.reg_covar)
        check_integer("max_iter", self.max_iter, 0)
        for name in ("n_components", "n_init", "verbose_interval"):
            check_integer(name, getattr(self, name), 1)
        if self.n_candidates is not None:
            check_integer("n_candidates", self.n_candidates, 1)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, 0)
        if not isinstance(self.warm_start, bool | np.bool_):
            raise ValueError(f"warm_start must be True or False; got {self.warm_start!r}.")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a callable or None; got {self.callback!r}.")

    def _starter(self, source: Source) -> Starter:
        kind, K, d = self.covariance_type, self.n_components, source.n_features
        check_enough_rows(source, K)
        _health.check_size(kind, K, d, vectors_remembered(self.solver), source.n_threads)
        given = Given.check(kind, K, d, self.weights_init, self.means_init, self.precisions_init)
        return Starter(kind, K, self.init_params, self.n_candidates, given)

    def _previous(self) -> Update:
        mixture = self._mixture()
        if len(mixture.means) != self.n_components:
            raise ValueError(
                f"The fitted model has {len(mixture.means)} components, so it cannot be "
                f"continued with n_components={self.n_components}."
            )
        return Update(mixture, False)

    def _fitter(self, source: Source, prior: Any) -> Fitter:
        meter = Meter()
        self.prior_ = complete_prior(prior, source, self.covariance_type, meter)
        penalty = as_penalty(self.prior_, self.reg_covar, self.covariance_type)
        return Fitter(source, penalty, meter, self.solver, self.tol, self.max_iter)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, HDF5 or Zarr data set, or Dask array.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A whole weight equals repeating the row, and zero equals removing it.
        """
        self._check_parameters()
        draft, rng = copy.copy(self), as_generator(self.random_state)
        warm = bool(self.warm_start) and hasattr(self, "converged_")
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = draft._source(X, sample_weight, n_threads, reset=not warm)
            starter = self._starter(source)
            fitter = draft._fitter(source, self.prior)
            draft._stream_ = new_stream(source.mass, int(rng.integers(2**63)), consumed=True)
            best = draft._best_run(fitter, None if warm else starter, rng)
            draft._record(best, best.end.score(), source)
            _health.warn_about(best, iterated=self.max_iter > 0)
        self._become(draft)
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from the next part of a stream, by one shuffled pass of SGD over it.

        The first call makes the start and sizes the prior, so its rows should be like the
        whole. After `fit`, it continues that model. Pickling, or `save` and `load`, between
        calls changes nothing. The arguments are those of `fit`. Afterwards ``lower_bound_``
        is the score on these rows, and ``n_iter_`` counts the calls.
        """
        self._check_parameters()
        draft, first = copy.copy(self), not hasattr(self, "precisions_cholesky_")
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = draft._source(X, sample_weight, n_threads, reset=first)
            starter, stream = (
                self._starter(source) if first else None,
                getattr(self, "_stream_", None),
            )
            fitter = draft._fitter(
                source, self.prior and (getattr(self, "prior_", None) or self.prior)
            )
            if stream is None:
                rng = as_generator(self.random_state)
                stream = new_stream(source.mass, int(rng.integers(2**63)), consumed=False)
            if starter is None:
                mixture = self._previous().mixture
            else:
                start = starter.start(source, fitter.penalty, fitter.meter, rng)
                mixture = fitter.widened(start.mixture)
            options = self.solver if isinstance(self.solver, SGD) else SGD()
            mixture, draft._stream_ = follow_stream(
                options, mixture, fitter.penalty, source, stream
            )
            usable = floor_collinear(mixture)
            end = MixtureObjective(source, fitter.penalty, fitter.meter).at(usable)
            end.floored = usable is not mixture or (first and start.floored)
            run = Run(end, [end.score()], None)
            draft._record(run, run.lower_bounds[0], source)
            if first:  # later parts may be too small to tell
                _health.warn_about(run, iterated=False)
            draft.n_iter_ = draft._stream_["calls"]
        self._become(draft)
        return self

    def _become(self, draft: Self) -> None:
        self.__dict__ = draft.__dict__  # one assignment, which no interrupt can split

    def _best_run(self, fitter: Fitter, starter: Starter | None, rng: np.random.Generator) -> Run:
        """Without a starter, the one run continues the fitted model."""
        best, failure = None, CollapseError()
        for restart in range(self.n_init if starter else 1):
            # A stream for each use, so that no solver changes a later restart's start.
            start_rng, run_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
            try:
                run = self._run(fitter, starter, restart, start_rng, run_rng)
            except CollapseError as error:
                failure = error
                continue
            if best is None or run.end.value < best.end.value:
                best = run
            if run.status is Status.CALLBACK:
                break
        if best is None:
            raise ValueError(*failure.args)
        return best

    def _run(
        self,
        fitter: Fitter,
        starter: Starter | None,
        restart: int,
        start_rng: np.random.Generator,
        run_rng: np.random.Generator,
    ) -> Run:
        def observe(run: Run) -> None:
            progress.update(run)
            if self.callback is not None:
                snapshot = copy.copy(self)
                snapshot._record(run, run.lower_bounds[-1], fitter.source)
                self.callback(snapshot)

        with Progress(self.verbose, self.verbose_interval, restart) as progress:
            if starter is None:
                start = self._previous()
            else:
                start = starter.start(fitter.source, fitter.penalty, fitter.meter, start_rng)
            run = fitter.run(start, starter is None, run_rng, observe)
            progress.finish(run)
        return run

    def _record(self, run: Run, score: float, source: Source) -> None:
        self.__dict__.update(run.end.mixture.attributes())
        self.converged_ = run.converged
        self.n_iter_ = len(run.lower_bounds)
        self.lower_bound_ = score
        self.lower_bounds_ = [*run.lower_bounds[:-1], score][: self.n_iter_]
        self.n_passes_ = run.end.objective.meter.rows / source.n_rows

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit the mixture, and return the most probable component of each row."""
        return self.fit(X, y, sample_weight).predict(X)
