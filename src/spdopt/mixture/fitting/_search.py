"""Leaving a local optimum: add some components, take as many away, and keep what is better."""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from ..._rows import LEAST_WORK, RowSource, Source
from ..._typing import Array
from ..model import CollapseError, Mixture, MixtureObjective, Structure
from . import _kmeans, _quantiser
from ._climb import Candidate, climb
from ._collapse import Gauge
from ._drop import Drops, drop
from ._filled import filled
from ._growth import grow, one_component
from ._judge import Judge
from ._split import Splits
from ._survey import Survey

SEARCHES = ("auto", "thorough", None)

# The sample has this many rows: at least, for each component, and for each parameter.
_LEAST_ROWS, _COMPONENT_ROWS, _PARAMETER_ROWS = 8192, 400, 5
_VISIBLE_ROWS = 4  # a component with fewer in the sample is left as it is
# Steps of EM after a split and after a drop. More make each move dearer and its verdict surer.
_SPLIT_STEPS, _DROP_STEPS = 8, 30
_TOL = 1e-3  # over K: those steps end when they gain less, and a move must gain ten times this
_HOPE = 10  # a move is tried if its price is under this many times its gain, both before refitting
_PASSES, _COMPONENT_PASSES = 40, 2  # the budget, in passes over the sample: 40 + 2 K
_FAILURES = 2  # of single moves in a row, which end a descent
# The thorough search multiplies the sample, the budget and the patience by _EFFORT. It then
# tries fresh starts, until _IDLE_ROUNDS in a row bring nothing.
_EFFORT, _IDLE_ROUNDS, _MOST_ROUNDS = 3, 4, 20


def sample_rows(source: Source, structure: Structure, K: int, effort: int = 1) -> int:
    """The size of a sample on which mixtures of K components can be told apart."""
    parameters = structure.n_parameters(K, source.n_features)
    size = effort * max(_LEAST_ROWS, _COMPONENT_ROWS * K, _PARAMETER_ROWS * parameters)
    if source.mass.rows <= 2 * size and source.mass.whole_numbers:
        size = source.mass.rows
    return min(size, max(source.max_sample(), 8 * K))


class Search:
    """Moves on a sample of the rows, from a mixture that has all but converged.

    After each move, `report` is told their number and the best score on the sample.
    """

    def __init__(
        self,
        full: MixtureObjective,
        start: Mixture,
        thorough: bool,
        rng: np.random.Generator,
        report: Callable[[int, float], object],
    ) -> None:
        source, self.thorough, self.effort = full.source, thorough, _EFFORT if thorough else 1
        self.rng, self.report, self.moves, self.start = rng, report, 0, start
        size = sample_rows(source, start.structure, len(start.means), self.effort)
        rows = source.draw(size, rng)
        self.gauge = Gauge(rows, source.mass.rows, full.penalty.reg_covar)
        self.collapse = self.gauge(start)
        self.hidden = np.zeros(len(start.means), bool)
        if size < source.mass.rows:  # such as components for outliers; but not empty ones
            weights = start.weights
            self.hidden = (weights * size < _VISIBLE_ROWS) & (weights * source.mass.rows > 0.5)
        self.K = int((~self.hidden).sum())
        self.sample = self.unseen = self._without_hidden(full, rows)
        if size < source.mass.rows:
            rows = source.draw(min(2 * size, max(source.max_sample() // 2, size // 2)), rng)
            self.unseen = self._without_hidden(full, rows)

    def _without_hidden(self, full: MixtureObjective, rows: Array) -> MixtureObjective:
        if self.hidden.any():
            labels = self.start.density().predict(RowSource.like(full.source, rows), "labels")
            rows = rows[~self.hidden[labels]]
        return full.on(RowSource.like(full.source, rows))

    def _with_hidden(self, mixture: Mixture) -> Mixture:
        if not self.hidden.any():
            return mixture
        share = self.start.weights[self.hidden].sum()
        hidden = self.start.take(np.flatnonzero(self.hidden))
        return Mixture.joined([mixture, hidden], [1 - share, share])

    def is_sound(self, mixture: Mixture) -> bool:
        """Whether it has collapsed no further than the start."""
        return not self.gauge(mixture).exceeds(self.collapse)

    def _climb(self, mixture: Mixture, steps: int, goal: float = -np.inf) -> Candidate:
        return climb(self.sample, mixture, steps, _TOL / self.K, goal)

    def _refit(self, mixture: Mixture, goal: float = -np.inf) -> Candidate:
        return self._climb(mixture, _DROP_STEPS * self.effort, goal)

    def _better(self, old: Candidate, new: Candidate) -> Candidate:
        wins = (
            new.value > old.value + 10 * _TOL / (self.K * self.effort)
            and self.is_sound(self._with_hidden(new.mixture))
            and Judge(self.unseen, 0 if self.thorough else 2).prefers(new.mixture, old.mixture)
        )
        self.moves += 1
        self.report(self.moves, (new if wins else old).value)
        return new if wins else old

    def _descend(self, best: Candidate) -> Candidate:
        """Move many components at once, and fewer after each failure, within the budget."""
        sample, rng, K, meter = self.sample, self.rng, self.K, self.sample.meter
        each = sample.source.n_rows * best.mixture.row_cost + LEAST_WORK // 8
        end = meter.work + (_PASSES + _COMPONENT_PASSES * K) * self.effort * each
        count, surveyed = max(K // 4, 1), None
        while meter.work < end:
            if surveyed is not best:
                survey, surveyed, failures = Survey.of(sample, best.mixture, rng), best, 0
                splits = Splits(sample, best.mixture, survey, self.gauge, rng)
                order = splits.best()
                if not self.thorough:
                    drops = Drops(best.mixture, survey)
                    costs = drops.costs[list(islice(drops.cheapest(), count))]
                    count = int((_HOPE * splits.gains[order[: len(costs)]] > costs).sum())
            if not count or failures == min(_FAILURES * self.effort, K):
                break
            bigger = self._climb(splits.make(order[failures : failures + count]), _SPLIT_STEPS)
            # After a single split, the cheapest drop would mostly just undo it.
            smaller = drop(sample, bigger.mixture, K, rng, spared=2 * (count == 1))
            best = self._better(best, self._refit(smaller, best.value))
            if best is surveyed:
                count, failures = max(count // 2, 1), failures + (count == 1)
        return best

    def _quantised(self, best: Candidate) -> Candidate:
        sample, count = filled(self.sample, best.mixture, self.rng), self.K // _quantiser.SHARE
        centres = _quantiser.relocate(sample, best.mixture.means, count, self.rng)
        mixture = _kmeans.around(sample, best.mixture.structure, centres).mixture
        return self._better(best, self._refit(mixture, best.value))

    def _crossed(self, best: Candidate, by_growth: bool) -> Candidate:
        """Improve a fresh start, and then keep the most useful components of both."""
        structure, rng = self.start.structure, self.rng
        sample = filled(self.sample, best.mixture, rng)
        if by_growth:
            fresh = grow(sample, one_component(sample, structure), self.K, self.gauge, rng).mixture
        else:
            fresh = _kmeans.around(
                sample, structure, _kmeans.find_centres(sample, self.K, rng)
            ).mixture
        rival = self._refit(fresh)
        both = self._climb(Mixture.joined([best.mixture, rival.mixture], [1, 1]), _SPLIT_STEPS)
        cross = self._refit(drop(sample, both.mixture, self.K, rng))
        return self._better(self._better(best, self._descend(rival)), self._descend(cross))

    def run(self) -> Mixture | None:
        """A better mixture, if one is found. A move that collapses is given up."""
        if self.K < 2:
            return None
        first = best = self._refit(self.start.take(np.flatnonzero(~self.hidden)))
        if first.value == -np.inf:  # for want of rows
            return None
        for stage in (self._quantised, self._descend):
            with suppress(CollapseError):
                best = stage(best)
        idle = 0
        for turn in range(_MOST_ROUNDS if self.thorough else 0):
            before = best
            with suppress(CollapseError):
                best = self._crossed(best, by_growth=turn % 2 == 1)
            idle = idle + 1 if best is before else 0
            if idle == _IDLE_ROUNDS:
                break
        return None if best is first else self._with_hidden(best.mixture)
