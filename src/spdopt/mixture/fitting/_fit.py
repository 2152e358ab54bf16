"""A whole fit: start, improve on a sample, converge on all rows; and the best of several."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..._rows import Source
from ..._validation import as_generator
from ...solvers import Status
from ..model import DegenerateError, Mixture, Posterior, examined_rows
from ._config import BayesianPrior, FitConfig
from ._converge import Run, finite
from ._priors import least_ridge
from ._problem import MixtureProblem
from ._redundant import Redundancy
from ._sampler import Sampler
from ._start import Start, check_enough_rows
from ._variational import BayesianProblem


class FitResult(NamedTuple):
    problem: MixtureProblem
    run: Run


class Origin(NamedTuple):
    """A mixture to begin from, in place of a start."""

    mixture: Mixture
    #: Whether it is the user's fitted model, which only a thorough search may move.
    warm: bool = True
    #: For a Bayesian mixture, its posterior and its bound.
    posterior: tuple[Posterior, float] | None = None


class Monitor(Protocol):
    """Follows one run."""

    def searching(self, score: float) -> None:
        """After each move, with the best score on the sample."""

    def update(self, result: FitResult) -> object:
        """After each iteration. It may raise StopIteration."""

    def finish(self, run: Run) -> None: ...


def _run(
    problem: MixtureProblem,
    origin: Origin | None,
    rng: np.random.Generator,
    monitor: Monitor | None,
) -> Run:
    source, config = problem.source, problem.config
    if origin is None:
        start = problem.start(rng)
    else:
        start = Start(
            problem.resume(origin.mixture), Sampler(source, config, rng), warm=origin.warm
        )
        start = start._replace(fitted_rows=source.mass.rows * origin.warm)
    if not config.max_iter:
        end = finite(problem.objective().at(problem.admitted(start.mixture)))
        end.jittered = start.jittered
        return Run(end, [], Status.MAX_ITERATIONS)
    start = problem.searched(start, monitor.searching if monitor else float)
    observe = None if monitor is None else lambda run: monitor.update(FitResult(problem, run))
    return problem.converge(start, observe)


def _without_redundant_columns(
    source: Source, config: FitConfig, redundancy: Redundancy
) -> tuple[FitConfig, Origin, int]:
    """The priors, the start and the rows read, from a Bayesian fit to the informative columns.

    The others would count against every further component.
    """
    full = BayesianProblem(source, config, np.random.default_rng(0))
    ridge = least_ridge(full.plain(full.resolution))
    problem, run = fit_mixture(source.only(redundancy.informative), redundancy.reduced(config))
    assert isinstance(problem, BayesianProblem)
    prior = redundancy.restored_prior(full.asked, problem.filled_prior, config.structure, ridge)
    origin = Origin(redundancy.restored(run.end.mixture, ridge))
    return replace(config, prior=prior, resolution=full.resolution), origin, problem.counter.rows


def fit_mixture(
    source: Source,
    config: FitConfig,
    origin: Origin | None = None,
    watch: Callable[[int], AbstractContextManager[Monitor | None]] = lambda _: nullcontext(),
    kind: type[MixtureProblem] = MixtureProblem,
) -> FitResult:
    """The best of `n_init` runs, or the one from `origin`. `watch` gives each run's monitor."""
    check_enough_rows(source, config.n_components)
    rows_read = 0
    if config.finds_its_scale and not origin and (found := Redundancy.of(examined_rows(source))):
        source.vet(np.nan)  # so that a bad entry is named by its own column
        config, origin, rows_read = _without_redundant_columns(source, config, found)
    rng = as_generator(config.random_state)
    if isinstance(config.prior, BayesianPrior):
        problem: MixtureProblem = BayesianProblem(source, config, rng, origin and origin.posterior)
    else:
        problem = kind(source, config, rng)
    problem.counter.rows += rows_read
    best, failure = None, DegenerateError()
    for restart in range(1 if origin else config.n_init):
        if restart:  # its own random numbers, so that no solver changes a later run's start
            rng = np.random.default_rng([problem.seed, restart])
        try:
            with watch(restart) as monitor:
                run = _run(problem, origin, rng, monitor)
                if monitor:
                    monitor.finish(run)
        except DegenerateError as error:
            failure = error
            continue
        if best is None or problem.score(run) > problem.score(best):
            best = run
        if run.status is Status.CALLBACK:
            break
    if best is None:
        raise failure
    return FitResult(problem, best)
