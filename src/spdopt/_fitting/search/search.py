"""The one loop of moves: split some components, refit, remove some, refit, and keep what is better.

It is split-and-merge EM (Ueda et al. 2000), with many components moved at once as in breathing
k-means (Fritzke 2020). Growth, pruning and the search for a better optimum are its schedules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._lazy import lazy
from ..._models.errors import DegenerateError
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureObjective
from ..._rows import LEAST_WORK
from ..steps.short_em import short_em
from ..tuning import Tuning
from .assignments import Assignments
from .merge import Merges
from .score import Candidate, Score
from .split import Splits

#: Told the best score after each move.
Report = Callable[[float], object] | None


class Schedule(NamedTuple):
    """Which moves to make."""

    #: Moves add or remove components on the way to this number. With None, they exchange some.
    target: int | None = None
    #: Whether that number must be reached, so that moves are kept even if they lose.
    forced: bool = False


class Prices:
    """What a mixture would gain by each split, and lose by each merge. Computed when needed."""

    _splits, _merges = Splits, Merges

    def __init__(self, search: "Search", mixture: Mixture, protected: bool = False) -> None:
        self.search, self.mixture, self.protected = search, mixture, protected
        self.overfit = search.score.overfit(mixture)

    @lazy
    def assignments(self) -> Assignments:
        search = self.search
        return Assignments.of(search.sample, self.mixture, search.tuning, search.rng)

    @lazy
    def splits(self) -> Splits:
        search = self.search
        options = search.score, search.tuning, search.rng
        return self._splits(search.sample, self.mixture, self.assignments, *options)

    @lazy
    def merges(self) -> Merges:
        options = self.search.tuning, self.search.sample.fixed, self.protected
        return self._merges(self.mixture, self.assignments, self.overfit, *options)

    def hopeful(self, count: int, hope: float) -> int:
        """Of so many exchanges, those whose price and margin are not far above their gain."""
        score = self.search.score
        costs = self.merges.costs[self.merges.cheapest(count)].tolist()
        deletions = sorted(self.merges.costs[-len(self.mixture.means) :].tolist())
        if costs and costs[0] > score.spare_share * abs(deletions[len(deletions) // 2]):
            return 0
        gains = self.splits.gains[self.splits.order[:count]].tolist()
        pairs = zip(costs, gains, strict=False)
        return sum(max(gain, hope * gain) > cost + score.margin for cost, gain in pairs)

    @property
    def has_twin(self) -> bool:
        """Whether a component is spare, and would hold a shared covariance wide during a split."""
        return self.mixture.structure.tied and self.merges.costs.min() < self.search.score.tol


@dataclass
class Search:
    """Moves on one sample. Components with fixed parameters must come last, and stay there."""

    sample: MixtureObjective
    score: Score
    tuning: Tuning
    rng: np.random.Generator
    report: Report = None
    prices: type[Prices] = Prices

    def refit(
        self, mixture: Mixture, steps: int | None = None, rival: Candidate | None = None
    ) -> Candidate:
        """It ends early if it cannot be accepted in place of the rival."""
        goal = rival.score + self.score.margin + self.score.penalty(mixture) if rival else -np.inf
        tuning, each = self.tuning, self.sample.source.n_rows * mixture.row_cost
        costly = self.sample.counter.is_costly(tuning.trial_steps * each)
        steps = steps or (tuning.interim_steps if costly else tuning.trial_steps)
        end = short_em(self.sample, mixture, tuning, steps, self.score.tol, goal)
        return Candidate(end.mixture, end.value - self.score.penalty(end.mixture))

    def has_hope(self, mixture: Mixture) -> bool:
        """Whether an exchange is worth a trial, or the prices cannot tell: with covariances
        that are not free, or beside a component that overfits."""
        prices = self.prices(self, mixture)
        unsure = mixture.structure.tied or mixture.structure.is_constrained or prices.overfit.any()
        return bool(unsure or prices.hopeful(1, self.score.hope))

    def _remove(self, prices: Prices, K: int, skip: int = 0) -> Mixture:
        """Down to K components, without a refit."""
        while True:
            # Not all at once: cheap merges that share a component would give way to costly ones.
            excess = len(prices.mixture.means) - K
            count = excess - int(excess * self.tuning.move_share)
            mixture = prices.merges.make(prices.merges.cheapest(count, skip))
            if len(mixture.means) == K:
                return mixture
            prices = self.prices(self, mixture)

    def _move(self, prices: Prices, add: int, K: int, skip: int) -> Mixture:
        """Add so many components, and remove some to leave K. The best `skip` ways have failed."""
        if not add:
            return self._remove(prices, K, skip)
        if add == 1 and len(prices.mixture.means) == K and prices.has_twin:
            prices = self.prices(self, self._remove(prices, K - 1))
        order = prices.splits.order.tolist()
        larger = prices.splits.make((order[skip:] + order[:skip])[:add])
        if len(larger.means) <= K:
            return larger
        larger = self.refit(larger, self.tuning.interim_steps).mixture
        # After a single split, the cheapest merge would mostly just undo it.
        return self._remove(self.prices(self, larger, protected=add == 1), K)

    def _exchanges(self, prices: Prices, most: int, passes: float) -> int:
        """How many are worth a trial, after a schedule has spent so many passes."""
        sure_only = self.sample.counter.is_costly() and passes > self.tuning.hope_passes
        count = prices.hopeful(most, 1 if sure_only else self.score.hope)
        return 1 if not count and prices.has_twin else count

    def _trial(
        self, prices: Prices, add: int, K: int, skip: int, rival: Candidate | None
    ) -> Candidate | None:
        """A move and its refit, unless that fails or does not beat the rival."""
        try:
            mixture = self._move(prices, add, K, skip)
            new = self.refit(mixture, None if rival else self.tuning.interim_steps, rival)
        except DegenerateError:
            return None
        return new if rival is None or self.score.accepts(new, rival) else None

    def run(self, best: Candidate, schedule: Schedule) -> Candidate:
        """Move many components at once, and fewer after each failure, within a budget of work."""
        tuning, counter, (target, forced) = self.tuning, self.sample.counter, schedule
        K, began = len(best.mixture.means), counter.work
        each = self.sample.source.n_rows * best.mixture.row_cost + LEAST_WORK // 8
        budget = tuning.passes + tuning.component_passes * K
        count, failures, prices = max(int(tuning.move_share * K), 1), 0, None
        while (target or 1) != K and failures < min(tuning.patience, K):
            if target is None and counter.work >= began + budget * each:
                break
            prices = prices or self.prices(self, best.mixture)
            if target is None:
                count = self._exchanges(prices, count, (counter.work - began) / each)
                if not count:
                    break
                add, size = count, K
            else:
                count = max(int(tuning.growth_share * K), 1) if forced else count
                count = min(count, abs(target - K))
                add, size = (count, K + count) if target > K else (0, K - count)
            if new := self._trial(prices, add, size, failures, None if forced else best):
                best, K, failures, prices = new, len(new.mixture.means), 0, None
            elif forced or count == 1:
                failures += 1
            else:
                count //= 2
            if self.report:
                self.report(best.score)
        if forced and target != K:
            raise DegenerateError
        return best

    def resized(self, mixture: Mixture, K: int) -> Candidate:
        """With K components, grown or merged from these."""
        return self.run(Candidate(mixture, -np.inf), Schedule(K, forced=True))
