"""Emptying a Bayesian mixture's spare components by merges and removals, judged by its bound.

Ascent alone starves them over thousands of steps. Here the living components are refitted by
compiled EM under the same prior, whose optimum is all but that of the bound.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._rows import RowSource
from ..model import CollapseError, Mixture, Moments, VariationalObjective, maximise
from . import _kmeans
from ._climb import climb
from ._collapse import Gauge
from ._drop import Drops, drop
from ._search import sample_rows
from ._split import Splits
from ._summary import summary
from ._survey import Survey

_STEPS = 40  # of EM after a move: more make its verdict surer, and dearer
_SUMMARY_STEPS = 150  # the same, where they cost next to nothing
_TOL = 0.02  # those steps end when they gain less than this, in all
_FAILURES = 3  # of single moves in a row, which end the descent


class _Scored(NamedTuple):
    #: Its living components.
    mixture: Mixture
    #: The bound for each row.
    value: float


class Pruner:
    """After each move, `report` is told their number and the best bound on the sample."""

    def __init__(
        self,
        full: VariationalObjective,
        start: Mixture,
        rng: np.random.Generator,
        report: Callable[[int, float], object],
    ) -> None:
        self.full, self.start, self.rng, self.report, self.moves = full, start, rng, report, 0
        source, self.K, one = full.source, len(start.means), start.take([0])
        nothing = Moments(np.zeros(1), np.zeros(one.means.shape), np.zeros(one.factors.shape))
        self.prior = maximise(one, nothing, full.penalty, full.total).mixture
        points = summary(source, rng)
        #: Whether the sample's bound is that of all the rows.
        self.exact, self.steps = points is not None, _STEPS if points is None else _SUMMARY_STEPS
        if points is not None:
            full.meter.add(source.n_rows, 0)
            self.sample, self.surveyed = (
                full.on(points),
                full.on(RowSource.sample_of(points, 1024, rng)),
            )
            return
        size = sample_rows(source, start.structure, self.K)
        rows = source.draw(size, rng)
        self.exact = size >= source.mass.rows and source.mass.whole_numbers
        wider = None if self.exact else _kmeans.with_missed_rows(full, rows, start.means)
        self.sample = self.surveyed = full.on(wider or RowSource.like(source, rows))

    @property
    def chance(self) -> float:
        """What a component gains for each row by fitting the sample's noise."""
        n, d = self.sample.source.n_rows, self.start.means.shape[1]
        unseen = 0 if self.exact else max(1 - n / self.full.source.mass.rows, 0)
        return unseen * self.start.structure.component_parameters(d) / n

    def whole(self, living: Mixture) -> Mixture:
        """Heaviest first, as a Dirichlet process prefers; then empty components at the prior."""
        ordered = living.take(np.argsort(-living.log_weights, kind="stable"))
        spare = self.K - len(living.means)
        return (
            Mixture.joined([ordered, self.prior.take([0] * spare)], [1, 1e-30])
            if spare
            else ordered
        )

    def _fit(self, objective: VariationalObjective, living: Mixture, steps: int) -> _Scored:
        end = climb(objective, living, steps, _TOL / objective.source.mass.rows)
        if end.value == -np.inf:
            return _Scored(living, -np.inf)
        return _Scored(end.mixture, -objective.at(self.whole(end.mixture)).value)

    def _tell(self, best: _Scored) -> None:
        self.moves += 1
        self.report(self.moves, best.value * self.full.total)

    def _exchange(self, best: _Scored) -> _Scored:
        """Split a component, drop another if there is no room, and keep that while it gains."""
        gauge = Gauge(self.surveyed.rows, self.full.source.mass.rows, self.full.penalty.reg_covar)
        gauge.rounding = np.zeros(self.start.means.shape[1])  # the prior decides what is too narrow
        splits, failures = None, 0
        for _ in range(self.K):
            mixture, rng = best.mixture, self.rng
            if failures == min(_FAILURES, len(mixture.means)):
                break
            splits = splits or Splits(
                self.surveyed, mixture, Survey.of(self.surveyed, mixture, rng), gauge, rng
            )
            new = splits.make(splits.best()[failures : failures + 1])
            if len(new.means) > self.K:
                new = climb(self.sample, new, self.steps // 4, 0.0).mixture
                new = drop(self.surveyed, new, self.K, rng, spared=2)
            scored = self._fit(self.sample, new, self.steps)
            if scored.value > best.value + max(self.chance, _TOL / self.full.total):
                best, splits, failures = scored, None, 0
            else:
                failures += 1
            self._tell(best)
        return best

    def _descend(self) -> list[_Scored]:
        """Ever smaller models. On a sample, each may lose what the larger one gained by chance."""
        sample, chance = self.sample, self.chance
        chain = [self._fit(sample, self.start, self.steps)]
        count, failures, drops = max(self.K // 3, 1), 0, None
        while (alive := len(chain[-1].mixture.means)) > 1 and failures < _FAILURES:
            best = chain[-1]
            drops = drops or Drops(best.mixture, Survey.of(self.surveyed, best.mixture, self.rng))
            count = min(count, max(alive // 3, 1))
            moves = np.argsort(drops.costs, kind="stable")[failures : failures + 1]
            new = self._fit(
                sample, drops.make(count) if count > 1 else drops.after(moves), self.steps
            )
            if new.value > best.value - chance * (alive - len(new.mixture.means)):
                chain.append(new)
                failures, drops = 0, None
            else:
                count, failures = max(count // 2, 1), failures + (count == 1)
            self._tell(chain[-1])
        return chain

    def _confirm(self, chain: list[_Scored]) -> _Scored:
        """On all rows, which may support what the sample could not: from the better end of the
        chain, go inwards while that gains."""

        def fit(scored: _Scored) -> _Scored:
            return self._fit(self.full, scored.mixture, _STEPS // 4)

        smallest, largest = fit(chain[-1]), fit(chain[0])
        best, rest = (
            (smallest, chain[-2:0:-1]) if smallest.value > largest.value else (largest, chain[1:-1])
        )
        for scored in rest:
            if (new := fit(scored)).value <= best.value:
                break
            best = new
        return best

    def run(self) -> Mixture:
        chain = self._descend()
        if chain[-1].value == -np.inf:
            raise CollapseError
        with suppress(CollapseError):
            if (better := self._exchange(chain[-1])) is not chain[-1]:
                chain = [*chain[:1], better] if len(better.mixture.means) < self.K else [better]
        return self.whole(
            (chain[-1] if self.exact or len(chain) == 1 else self._confirm(chain)).mixture
        )
