"""The estimator: parameters in, fitted attributes out."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._typing import Array, Seed
from .._validation import as_generator, check_integer, check_option, check_real
from ..solvers import Solver, Status
from ._em import CollapseError, Update
from ._fit import SOLVERS, Fitter, Run
from ._model import FittedMixture
from ._objective import Meter
from ._parameters import COVARIANCE_TYPES
from ._penalty import Penalty
from ._progress import Progress
from ._sources import Source
from ._start import INIT_METHODS, Given, Starter


class GaussianMixture(FittedMixture):
    """A Gaussian mixture, fitted by Riemannian L-BFGS: a drop-in for scikit-learn's."""

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-6,
        reg_covar: float = 1e-6,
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
        n_candidates: int | None = None,
        n_threads: int | None = None,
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
        self.n_candidates = n_candidates
        self.n_threads = n_threads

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

    def _starter(self, source: Source) -> Starter:
        kind, K = self.covariance_type, self.n_components
        rows = source.mass.rows
        if rows < max(K, 2):
            raise ValueError(
                "Expected n_samples >= n_components, and at least 2, but got "
                f"n_components = {K}, n_samples = {rows}."
            )
        inits = self.weights_init, self.means_init, self.precisions_init
        given = Given.check(kind, K, source.n_features, *inits)
        return Starter(kind, K, self.init_params, self.n_candidates, given)

    def _previous(self) -> Update:
        mixture = self._mixture()
        if len(mixture.means) != self.n_components:
            raise ValueError(
                f"The fitted model has {len(mixture.means)} components, so it cannot be "
                f"continued with n_components={self.n_components}."
            )
        return Update(mixture, False)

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
        draft = copy.copy(self)
        warm = bool(self.warm_start) and hasattr(self, "converged_")
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = draft._source(X, sample_weight, n_threads, reset=not warm)
            fitter = Fitter(
                source, Penalty(self.reg_covar), Meter(), self.solver, self.tol, self.max_iter
            )
            best = draft._best_run(fitter, warm)
            draft._record(best, best.end.score())
        if self.max_iter and not draft.converged_:
            warnings.warn(
                "The best initialization did not converge. Raise max_iter or tol, or check for "
                "degenerate data.",
                ConvergenceWarning,
                stacklevel=2,
            )
        self.__dict__ = draft.__dict__
        return self

    def _best_run(self, fitter: Fitter, warm: bool) -> Run:
        starter = self._starter(fitter.source)
        rng = as_generator(self.random_state)
        best, failure = None, CollapseError()
        for restart in range(1 if warm else self.n_init):
            # A stream for each use, so that no solver changes a later restart's start.
            start_rng, run_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
            with Progress(self.verbose, self.verbose_interval, restart) as progress:
                try:
                    if warm:
                        start = self._previous()
                    else:
                        start = starter.start(
                            fitter.source, fitter.penalty, fitter.meter, start_rng
                        )
                    run = fitter.run(start, warm, run_rng, progress.update)
                except CollapseError as error:
                    failure = error
                    continue
                progress.finish(run)
            if best is None or run.end.value < best.end.value:
                best = run
        if best is None:
            raise ValueError(*failure.args)
        return best

    def _record(self, run: Run, score: float) -> None:
        self.__dict__.update(run.end.mixture.attributes())
        objective = run.end.objective
        self.converged_ = run.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)
        self.n_iter_ = len(run.lower_bounds)
        self.lower_bound_ = score
        self.lower_bounds_ = [*run.lower_bounds[:-1], score][: self.n_iter_]
        self.n_passes_ = objective.meter.rows / objective.source.n_rows

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit the mixture, and return the most probable component of each row."""
        return self.fit(X, y, sample_weight).predict(X)
