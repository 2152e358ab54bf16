"""Fits for many numbers of components, each begun from its neighbour."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..._rows import RowSource
from ..model import CollapseError, Mixture, MixtureObjective, Structure
from . import _kmeans
from ._climb import Candidate, climb
from ._collapse import Gauge
from ._drop import drop
from ._filled import filled
from ._growth import grow, one_component
from ._search import sample_rows
from ._split import Splits
from ._survey import Survey

_STEPS = 15  # of EM on the way; each fit is finished afterwards
_TOL = 0.2  # over the rows: those steps end when they gain less log-likelihood in all
_TRIES = 3  # splits, of which the first that does not collapse is kept


class Sweep:
    """Up by splits and down again by merges. `best` has the better result for each number."""

    def __init__(
        self,
        full: MixtureObjective,
        structure: Structure,
        counts: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        source, self.structure, self.counts, self.rng = full.source, structure, counts, rng
        size = sample_rows(source, structure, counts[-1])
        self.full, self.sample = full, full.on(RowSource.sample_of(source, size, rng))
        self.whole = filled(self.sample, structure, rng)
        self.gauge = Gauge(self.sample.rows, source.mass.rows, full.penalty.reg_covar)
        self.best: dict[int, Candidate] = {}

    def _refit(self, mixture: Mixture, goal: float = -np.inf) -> Candidate:
        return climb(self.sample, mixture, _STEPS, _TOL / self.sample.total, goal)

    def _collapses(self, new: Candidate, old: Candidate) -> bool:
        return new.value == -np.inf or self.gauge(new.mixture).exceeds(self.gauge(old.mixture))

    def _up(self, small: Candidate, K: int) -> Candidate:
        sample, rng = self.sample, self.rng
        small = grow(sample, small, K - 1, self.gauge, rng)
        mixture, tried = small.mixture, []
        splits = Splits(sample, mixture, Survey.of(sample, mixture, rng), self.gauge, rng)
        for k in splits.best()[:_TRIES]:
            tried.append(self._refit(splits.make(np.array([k]))))
            if not self._collapses(tried[-1], small):
                return tried[-1]
        if tried[0].value == -np.inf:
            raise CollapseError
        return tried[0]

    def _cells(self) -> Mixture:
        """The largest model by k-means, which gives components to outliers as splits do not.

        Outliers that the sample lacks are added to it.
        """
        K, full, sample = self.counts[-1], self.full, self.whole
        centres = _kmeans.find_centres(sample, K, self.rng)
        if (wider := _kmeans.with_missed_rows(full, sample.rows, centres)) is not None:
            self.sample = sample = full.on(wider)
            centres = _kmeans.find_centres(sample, K, self.rng)
        return _kmeans.around(sample, self.structure, centres).mixture

    def steps(self) -> Iterator[None]:
        """Does the work, and pauses after each fit: twice for each count."""
        cells = self._cells()
        current = one_component(
            self.whole if self.sample.source.holes else self.sample, self.structure
        )
        current = self._refit(current.mixture) if self.sample.source.holes else current
        for K in self.counts:
            current = self.best[K] = self._up(current, K) if K > 1 else current
            yield
        for K in self.counts[::-1]:
            with suppress(CollapseError):
                old, above = self.best[K], cells if self.counts[-1] == K else current.mixture
                new = self._refit(drop(self.sample, above, K, self.rng), old.value)
                if (
                    new.value > old.value
                    and self.gauge(new.mixture).pinned <= self.gauge(above).pinned
                ):
                    self.best[K] = new
            current = self.best[K]
            yield
