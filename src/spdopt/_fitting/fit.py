"""A whole fit: start, improve on a sample, converge on all rows; and the best of several."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol

import numpy as np

from .._models.errors import DegenerateError
from .._rows import Source
from ..solvers import Status
from .config import check_enough_rows
from .converge.converge import Run, finite
from .problems.likelihood import MixtureProblem, Origin, Plan
from .sampler import Sampler
from .start.starter import Start


class FitResult(NamedTuple):
    problem: MixtureProblem
    run: Run


class Monitor(Protocol):
    """Follows one run."""

    def searching(self, score: float) -> None:
        """After each move, with the best score on the sample."""

    def update(self, result: FitResult) -> object:
        """After each iteration. It may raise StopIteration."""

    def finish(self, run: Run) -> None: ...


#: Gives each run's monitor, from its number.
Watch = Callable[[int], AbstractContextManager[Monitor | None]]


def _start(problem: MixtureProblem, origin: Origin | None, restart: int) -> Start:
    source, setting = problem.source, problem.setting
    if origin:
        sampler, rows = Sampler(source, problem.config, setting.rng), source.mass.rows
        mixture = problem.resume(origin.mixture)
        return Start(mixture, sampler, warm=origin.warm, fitted_rows=rows if origin.warm else 0)
    if restart:  # its own random numbers, so that no solver changes a later run's start
        return problem.start(np.random.default_rng([setting.seed, restart]))
    return problem.first_start or problem.start(setting.rng)


def _run(problem: MixtureProblem, start: Start, monitor: Monitor | None) -> Run:
    if not problem.config.max_iter:
        end = finite(problem.objective().at(problem.project(start.mixture)))
        return Run(end, [], Status.MAX_ITERATIONS)
    if monitor is None:
        return problem.converge(problem.searched(start), None)
    start = problem.searched(start, monitor.searching)
    return problem.converge(start, lambda run: monitor.update(FitResult(problem, run)))


def _has_collapsed(run: Run) -> bool:
    """Without a ridge, a deviation may shrink until its square is zero."""
    mixture = run.end.mixture
    return not np.square(mixture.structure.diagonal(mixture.factors)).min()


def fit_mixture(
    source: Source, plan: Plan, origin: Origin | None = None, watch: Watch | None = None
) -> FitResult:
    """The best of `n_init` runs, or the one from `origin`."""
    check_enough_rows(source, plan.config.n_components)
    problem = plan.problem(source, plan.config.random_state)
    origin, best, failure = origin or problem.origin, None, DegenerateError()
    for restart in range(1 if origin else plan.config.n_init):
        try:
            with watch(restart) if watch else nullcontext() as monitor:
                run = _run(problem, _start(problem, origin, restart), monitor)
                if _has_collapsed(run):
                    raise DegenerateError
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
