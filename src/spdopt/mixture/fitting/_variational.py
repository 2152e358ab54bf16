"""One run of a Bayesian mixture."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...solvers import LBFGS, Status
from ...solvers._toolkit import Rule, Stepper, drive
from ..model import (
    Belief,
    CollapseError,
    Mixture,
    MixtureIterate,
    Posterior,
    Update,
    VariationalIterate,
    VariationalObjective,
)
from ._fit import Fitter, Run, Watcher
from ._prune import Pruner
from ._steppers import GainRule, HybridStepper

_TO_PRUNE = 20  # a smaller `max_iter` asks for so many steps, and gets no moves
_FINER = 0.01  # the tolerance on a column's summary, over `tol`


class _ReportingStepper(Stepper[MixtureIterate]):
    def restart(self) -> None:
        """EM remembers nothing."""

    def step(self, current: MixtureIterate) -> MixtureIterate:
        assert isinstance(current, VariationalIterate)
        return current.reported_step()


class _TotalRule(Rule[MixtureIterate]):
    """scikit-learn's: converged when a step changes the reported total by less than `tol`."""

    def __init__(self, tol: float, bound: float) -> None:
        self.tol, self.bound = tol, bound

    def check(self, current: MixtureIterate) -> Status | None:
        assert isinstance(current, VariationalIterate)
        if current.reported is None:
            return None
        before, self.bound = self.bound, current.reported
        return Status.CONVERGED if abs(self.bound - before) < self.tol else None

    def stalled(self, current: MixtureIterate) -> Status:
        return Status.STALLED


@dataclass(frozen=True)
class VariationalFitter(Fitter):
    belief: Belief = field(kw_only=True)
    #: For a warm start: the fitted posterior, which other data may have made, and its bound.
    earlier: tuple[Posterior, float] | None = None

    def objective(self, **options: bool) -> VariationalObjective:
        return VariationalObjective(self.source, self.penalty, self.meter, self.belief, **options)

    def _first(self, objective: VariationalObjective, start: Mixture) -> MixtureIterate:
        if self.earlier is None:
            return objective.at(start)
        return VariationalIterate(objective, start.structure.chart(start, None), self.earlier[0])

    def _pruned(self, start: Mixture, rng: np.random.Generator, watcher: Watcher) -> Mixture:
        pruner = Pruner(self.objective(), start, rng, watcher.searching)
        start = pruner.run()
        if pruner.exact and pruner.sample.source.n_rows < self.source.n_rows:
            tol = _FINER * self.tol
            stepper = HybridStepper(pruner.sample, LBFGS(), tol)
            rule = GainRule(tol, stepper, self.max_iter)
            start = drive(stepper, pruner.sample.at(start), rule, self.max_iter).iterate.mixture
        return start

    def run(self, start: Update, warm: bool, rng: np.random.Generator, watcher: Watcher) -> Run:
        mixture = start.mixture
        if self.solver == "em" and self.max_iter:
            objective = self.objective(discounted=False)
            rule = _TotalRule(self.tol, self.earlier[1] if self.earlier else -np.inf)
            first = Run(self._first(objective, mixture), [], None)
            return self._go_on(_ReportingStepper(objective), first, rule, watcher)
        if warm:
            mixture = self._first(self.objective(), mixture).em_update().mixture
        elif self.search is not None and self.max_iter >= _TO_PRUNE and len(mixture.means) > 1:
            with suppress(CollapseError):
                mixture = self._pruned(mixture, rng, watcher)
        return super().run(start._replace(mixture=mixture), warm, rng, watcher)

    def _searches(self, start: Mixture) -> bool:
        return False

    def _begins_compiled(self, start: Mixture) -> bool:
        return False
