"""One run from one start."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..._rows import Source
from ...solvers import LBFGS, SGD, ConjugateGradient, Solver, Status, TrustRegion
from ...solvers._toolkit import Rule, Stepper, drive
from ..model import (
    CollapseError,
    Held,
    Meter,
    Mixture,
    MixtureIterate,
    MixtureObjective,
    Penalty,
    Update,
)
from ._climb import climb
from ._judge import splits_pay
from ._search import Search
from ._stages import approach
from ._steppers import EMStepper, GainRule, HybridStepper, PauseRule, em_gain
from ._stochastic import StochasticStepper

_HELPED_BY_EM: dict[str, Solver] = {
    "lbfgs": LBFGS(),
    "cg": ConjugateGradient(),
    "trust-region": TrustRegion(),
}
SOLVERS = (*_HELPED_BY_EM, "sgd", "em")
# SGD has converged if, after its schedule, an EM step promises less than this.
_SGD_TOL = 1e-3
# The search begins when a step gains less than _PAUSE, or in proportion less if a pass takes
# fewer multiply-adds than _DEAR.
_PAUSE, _DEAR = 1e-4, 3e8
# Under _TINY multiply-adds, the Python in an iteration costs fifty passes. Compiled EM then goes
# first, to _CLOSE times `tol`, from where the solver can soon tell that it has converged.
_TINY, _CLOSE = 100_000, 1e-4
_TO_CONVERGE = 100  # a smaller `max_iter` asks for so many steps, and gets no others
_CATCH_UP_STEPS = 10  # on all rows, for what was found on a sample to beat the plain fit


class Run(NamedTuple):
    """Where a run stands. `lower_bounds` has an entry for each iteration."""

    end: MixtureIterate
    lower_bounds: list[float]
    status: Status | None
    #: Whether its steps were stochastic.
    noisy: bool = False

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)


def vectors_remembered(solver: str | Solver) -> int:
    options = _HELPED_BY_EM.get(solver) if isinstance(solver, str) else solver
    return 2 * options.memory if isinstance(options, LBFGS) else 0


class Watcher(Protocol):
    """Follows one run."""

    def update(self, run: Run) -> None:
        """After each iteration. It may raise StopIteration."""

    def searching(self, moves: int, score: float) -> None:
        """After each move of the search, with its best score on its sample."""

    def finish(self, run: Run) -> None: ...


@dataclass(frozen=True)
class Fitter:
    source: Source
    penalty: Penalty
    meter: Meter
    solver: str | Solver
    tol: float
    max_iter: int
    search: str | None = None
    #: Whether the start is ours, so that nobody expects a known path from it.
    own_start: bool = False
    held: Held | None = None

    def objective(self, **options: bool) -> MixtureObjective:
        return MixtureObjective(self.source, self.penalty, self.meter, held=self.held, **options)

    def run(self, start: Update, warm: bool, rng: np.random.Generator, watcher: Watcher) -> Run:
        solver = SGD() if self.solver == "sgd" else self.solver
        objective = self.objective(
            preconditioned=isinstance(solver, str | SGD), discounted=solver != "em"
        )
        if not self.max_iter:
            end = objective.at(start.mixture)
            end.floored = start.floored
            return Run(_finite(end), [], Status.MAX_ITERATIONS)
        mixture = self.widened(start.mixture) if objective.discounted else start.mixture
        if isinstance(solver, SGD):
            return self._stochastic(solver, objective, mixture, rng, watcher)

        def enter(mixture: Mixture) -> tuple[Stepper[MixtureIterate], MixtureIterate]:
            if isinstance(solver, Solver):
                return solver._stepper(objective), objective.at(mixture)
            if solver == "em":
                return EMStepper(objective), objective.at(mixture)
            stepper = HybridStepper(objective, _HELPED_BY_EM[solver], self.tol)
            if warm:
                return stepper, objective.at(mixture)
            if self._begins_compiled(mixture):
                end = climb(objective, mixture, self.max_iter, _CLOSE * self.tol)
                mixture = end.mixture if end.value > -np.inf else mixture
            return stepper, approach(stepper, objective, mixture, self.tol, self.max_iter, rng)

        stepper, first = enter(mixture)
        run = Run(_finite(first), [], None)
        if not self._searches(mixture):
            return self._finish(stepper, run, watcher)
        return self._with_search(enter, stepper, run, rng, watcher)

    def widened(self, start: Mixture) -> Mixture:
        """A given start may be narrower than reg_covar allows, and its discount would then
        take all its rows away. One of scikit-learn's steps brings it into range."""
        if self.penalty.on(start).offsets()[1].max() <= start.means.shape[1]:
            return start
        return self.objective(discounted=False).at(start).em_update().mixture

    def _go_on(
        self,
        stepper: Stepper[MixtureIterate],
        run: Run,
        rule: Rule[MixtureIterate],
        watcher: Watcher,
    ) -> Run:
        bounds = list(run.lower_bounds)

        def record(nit: int, current: MixtureIterate) -> None:
            bounds.append(current.lower_bound())
            watcher.update(Run(current, bounds, None))

        end, status, _ = drive(stepper, run.end, rule, self.max_iter - len(bounds), record)
        return Run(_finite(end), bounds, status)

    def _finish(self, stepper: Stepper[MixtureIterate], run: Run, watcher: Watcher) -> Run:
        if run.status is None:
            run = self._go_on(stepper, run, GainRule(self.tol, stepper, self.max_iter), watcher)
        return run._replace(end=_finite(usable(run.end)))

    def _begins_compiled(self, start: Mixture) -> bool:
        tiny = self.source.mass.rows * start.row_cost < _TINY
        return tiny and self.own_start and self.max_iter >= _TO_CONVERGE

    def _searches(self, start: Mixture) -> bool:
        wanted = self.search == "auto" and splits_pay(start.n_parameters, self.source)
        return len(start.means) > 1 and (wanted or self.search == "thorough")

    def _search(
        self, full: MixtureObjective, start: Mixture, rng: np.random.Generator, watcher: Watcher
    ) -> Search:
        # Its own stream, so that a search which finds nothing changes nothing.
        return Search(full, start, self.search == "thorough", rng.spawn(1)[0], watcher.searching)

    def _with_search(
        self,
        enter: Callable[[Mixture], tuple[Stepper[MixtureIterate], MixtureIterate]],
        stepper: Stepper[MixtureIterate],
        run: Run,
        rng: np.random.Generator,
        watcher: Watcher,
    ) -> Run:
        """Converge, search, and converge again from what was found if that is better.

        Where passes are dear, the first leg stops early, as its last digits may be thrown away.
        """
        work = self.source.n_rows * run.end.density.row_cost
        rule = PauseRule(GainRule(self.tol, stepper, self.max_iter), _PAUSE * min(work / _DEAR, 1))
        plain = self._go_on(stepper, run, rule, watcher)
        may_search = plain.converged and len(plain.lower_bounds) < self.max_iter
        if rule.early and plain.converged:
            plain = plain._replace(status=None)
        if not may_search:
            return self._finish(stepper, plain, watcher)

        search, moved = self._search(plain.end.objective, plain.end.mixture, rng, watcher), None
        with suppress(CollapseError):
            found = search.run()
            if found is not None:
                other, there = enter(found)
                for _ in range(_CATCH_UP_STEPS):
                    if there.value < plain.end.value:
                        moved = self._finish(other, Run(there, plain.lower_bounds, None), watcher)
                        break
                    there = other.step(there) or there
        if moved is not None and (
            moved.status is Status.CALLBACK or search.is_sound(moved.end.mixture)
        ):
            return moved
        plain = self._finish(stepper, plain, watcher)
        if moved is None or search.gauge(moved.end.mixture).exceeds(
            search.gauge(plain.end.mixture)
        ):
            return plain
        return moved if moved.end.value < plain.end.value else plain

    def _stochastic(
        self,
        solver: SGD,
        objective: MixtureObjective,
        start: Mixture,
        rng: np.random.Generator,
        watcher: Watcher,
    ) -> Run:
        if self._searches(start):  # a schedule cannot be resumed
            start = self._search(objective, start, rng, watcher).run() or start
        stepper = StochasticStepper(solver, objective, start, self.max_iter, rng)
        first, rule = (
            Run(stepper.objective.at(start), [], None),
            GainRule(0, stepper, stepper.rounds),
        )
        run = replace(self, max_iter=stepper.rounds)._go_on(stepper, first, rule, watcher)
        end, status = _finite(usable(objective.at(run.end.mixture))), run.status
        if status is not Status.CALLBACK:
            close = end.floored or em_gain(end) < max(self.tol, _SGD_TOL)
            status = Status.CONVERGED if close else Status.SCHEDULE_ENDED
        return Run(end, run.lower_bounds, status, noisy=True)


def _finite(iterate: MixtureIterate) -> MixtureIterate:
    if not np.isfinite(iterate.value):
        raise CollapseError("The likelihood overflows. Rescale the data or the start.")
    return iterate


def usable(end: MixtureIterate) -> MixtureIterate:
    """Only the M-step floors collinear covariances, so take one if another step left any."""
    return end.em_step() if end.objective.penalty.on(_finite(end).mixture).is_collinear() else end
