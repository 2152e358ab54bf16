"""A whole fit: start, improve on a sample, converge on all rows; and the best of several."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple, Protocol

import numpy as np

from ..._rows import Source
from ..._validation import as_generator
from ...solvers import Status
from ..model import DegenerateError, Mixture, Posterior, Update
from ._config import BayesianPrior, FitConfig
from ._converge import Run, finite
from ._problem import MixtureProblem
from ._sampler import Sampler
from ._start import check_enough_rows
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

    def update(self, result: FitResult) -> None:
        """After each iteration. It may raise StopIteration."""

    def finish(self, run: Run) -> None: ...


def _run(
    problem: MixtureProblem,
    origin: Origin | None,
    rng: np.random.Generator,
    monitor: Monitor | None,
) -> Run:
    source, config, warm = problem.source, problem.config, bool(origin and origin.warm)
    if origin is None:
        sampler, start = problem.start(rng)
    else:
        sampler, start = Sampler(source, config, rng), Update(problem.resume(origin.mixture), False)
    if not config.max_iter:
        end = finite(problem.objective().at(start.mixture))
        end.jittered = start.jittered
        return Run(end, [], Status.MAX_ITERATIONS)
    mixture, fitted_rows = start.mixture, source.mass.rows if warm else 0
    if problem.searches(warm):
        with suppress(DegenerateError):  # all rows may support what the sample does not
            mixture = problem.improve(sampler, mixture, monitor.searching if monitor else float)
            fitted_rows = sampler.size(config.n_components)

    def observe(run: Run) -> None:
        if monitor:
            monitor.update(FitResult(problem, run))

    return problem.converge(mixture, sampler, fitted_rows, observe)


def fit_mixture(
    source: Source,
    config: FitConfig,
    origin: Origin | None = None,
    watch: Callable[[int], AbstractContextManager[Monitor | None]] = lambda _: nullcontext(),
) -> FitResult:
    """The best of `n_init` runs, or the one from `origin`. `watch` gives each run's monitor."""
    check_enough_rows(source, config.n_components)
    rng = as_generator(config.random_state)
    if isinstance(config.prior, BayesianPrior):
        problem: MixtureProblem = BayesianProblem(source, config, rng, origin and origin.posterior)
    else:
        problem = MixtureProblem(source, config, rng)
    best, failure = None, DegenerateError()
    for restart in range(1 if origin else config.n_init):
        try:
            with watch(restart) as monitor:
                # Its own random numbers, so that no solver changes a later run's start.
                run = _run(problem, origin, np.random.default_rng(rng.integers(2**63)), monitor)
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
