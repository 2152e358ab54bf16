"""What every kind of mixture estimator shares: checking, restarts, progress and committing."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.utils import Tags

from .._blas import allowed_threads
from .._rows import Source
from .._typing import Array, Rows
from .._validation import as_generator, check_integer, check_option, check_real
from ..solvers import Solver
from . import _health
from ._progress import Progress
from ._sklearn import ScikitMixture
from .fitting import (
    INIT_METHODS,
    SOLVERS,
    Fitter,
    Given,
    Run,
    Starter,
    best_run,
    check_enough_rows,
    vectors_remembered,
)
from .model import STRUCTURES, Update


def _defaults(estimator: type) -> dict[str, object]:
    return {name: each.default for name, each in inspect.signature(estimator).parameters.items()}


class BaseMixture(ScikitMixture):
    """A kind of mixture adds its constructor and `_fitter`, and may extend the other hooks."""

    n_components: int
    tol: float
    reg_covar: float
    max_iter: int
    n_init: int
    init_params: str
    warm_start: bool
    verbose: int
    verbose_interval: int
    solver: str | Solver
    callback: Callable[..., object] | None
    n_candidates: int | None = None
    #: Whether empty components are to be expected.
    _has_spares = False

    def __setstate__(self, state: dict[str, object]) -> None:
        """Parameters that are newer than the pickle take their defaults."""
        ours = next(cls for cls in type(self).__mro__ if BaseMixture in cls.__bases__)
        super().__setstate__(_defaults(ours) | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.array_api_support, tags.input_tags.allow_nan = False, self._tolerant
        return tags

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def _check_options(self) -> None:
        check_option("covariance_type", self.covariance_type, STRUCTURES)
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

    @abstractmethod
    def _fitter(self, source: Source, rng: np.random.Generator) -> Fitter:
        """The objective and solver of a fit. It may set attributes that follow from the data."""

    def _given(self, n_features: int) -> Given:
        return Given()

    def _starter(self, source: Source) -> Starter:
        structure, K, d = self._structure, self.n_components, source.n_features
        check_enough_rows(source, K)
        _health.check_size(structure, K, d, vectors_remembered(self.solver), source.n_threads)
        return Starter(structure, K, self.init_params, self.n_candidates, self._given(d))

    def _previous(self) -> Update:
        mixture = self._mixture()
        if len(mixture.means) != self.n_components:
            raise ValueError(
                f"The fitted model has {len(mixture.means)} components, so it cannot be "
                f"continued with n_components={self.n_components}."
            )
        return Update(mixture, False)

    def _record(self, run: Run, score: float, source: Source) -> None:
        self.__dict__.update(run.end.mixture.attributes())
        self.converged_ = run.converged
        self.n_iter_ = len(run.lower_bounds)
        self.lower_bound_ = score
        self.lower_bounds_ = [*run.lower_bounds[:-1], score][: self.n_iter_]
        self.n_passes_ = run.end.objective.meter.rows / source.n_rows

    @contextmanager
    def _drafting(
        self, X: Rows, sample_weight: Rows | None, *, reset: bool
    ) -> Iterator[tuple[Self, Source]]:
        """A copy to work on, which replaces this estimator's state only if all goes well.

        Enter `_threads` first.
        """
        self._check_options()
        self._warn_of_overrides()
        draft = copy.copy(self)
        with np.errstate(all="ignore"):
            source = draft._source(X, sample_weight, allowed_threads(), reset=reset)
            source.look_for_holes()
            yield draft, source
        self.__dict__ = draft.__dict__  # one assignment, which no interrupt can split

    def _best_run(self, source: Source, start: Update | None) -> Run:
        rng, starter = as_generator(self.random_state), self._starter(source)
        fitter = self._fitter(source, rng)
        known_path = (
            self._is_warm()
            or starter.given.any
            or self.solver == "em"
            or isinstance(self.solver, Solver)
        )
        # Those who give a start, or name a plain solver, expect that solver's own iterates.
        search = None if known_path and fitter.search == "auto" else fitter.search
        fitter = replace(fitter, search=search, own_start=not known_path)
        if self._is_warm():
            start = self._previous()

        def call_back(run: Run) -> None:
            if self.callback is not None:
                snapshot = copy.copy(self)
                snapshot._record(run, run.lower_bounds[-1], source)
                self.callback(snapshot)

        def watch(restart: int) -> Progress:
            return Progress(self.verbose, self.verbose_interval, restart, call_back)

        return best_run(fitter, start or starter, self.n_init, rng, watch)

    def _check_holes(self, source: Source) -> None:
        """Before a fit to rows that have some."""

    def _is_warm(self) -> bool:
        return bool(self.warm_start) and hasattr(self, "converged_")

    def _fit(self, X: Rows, sample_weight: Rows | None, start: Update | None) -> Self:
        reset = not self._is_warm()
        with self._threads(), self._drafting(X, sample_weight, reset=reset) as (draft, source):
            if source.holes:
                draft._check_holes(source)
            best = draft._best_run(source, start)
            draft._record(best, best.end.score(), source)
            _health.warn_about(best, iterated=self.max_iter > 0, spares=self._has_spares)
        return self

    def fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Fit the mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, HDF5 or Zarr data set, or Dask array.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A whole weight equals repeating the row, and zero equals removing it.

        Returns
        -------
        self
        """
        return self._fit(X, sample_weight, None)

    def fit_predict(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Array:
        """Fit the mixture, and `predict` the same rows. The parameters are those of `fit`.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.fit(X, y, sample_weight).predict(X)
