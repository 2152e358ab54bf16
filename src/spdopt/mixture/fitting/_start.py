"""Starting parameters: those the user gave, and the rest from a sample of the data."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._rows import LEAST_WORK, RowSource, Source
from ..._typing import Array
from ..model import (
    CollapseError,
    Meter,
    Mixture,
    MixtureObjective,
    Moments,
    Penalty,
    Structure,
    Update,
    maximise,
    row_cost,
)
from . import _kmeans, _quantiser
from ._climb import climb
from ._collapse import Gauge
from ._filled import filled
from ._given import Given, around_given_means
from ._growth import grow, one_component
from ._judge import Judge, splits_pay

A = TypeVar("A")
R = TypeVar("R")

INIT_METHODS = ("auto", "split", "kmeans", "k-means++", "random", "random_from_data")
_KMEANS = ("auto", "kmeans")
_LOOK_AHEAD = 50  # steps of EM, for a collapse to show
_DEAR_PASS = 12  # samples in the data, from which a better start saves more than it costs
_TRIAL_TOL = 1e-3  # over K: they end sooner if they gain less than this
_TRIAL_STEPS = 10  # of EM, before candidates are compared


def check_enough_rows(source: Source, n_components: int) -> None:
    if source.mass.rows < max(n_components, 2):
        raise ValueError(
            "Expected n_samples >= n_components, and at least 2, but got "
            f"n_components = {n_components}, n_samples = {source.mass.rows}."
        )


@dataclass(frozen=True)
class Starter:
    """Makes starts for one fit. `n_candidates=None` spends a small share of the fit's cost."""

    structure: Structure
    n_components: int
    method: str
    n_candidates: int | None
    given: Given

    def start(
        self, source: Source, penalty: Penalty, meter: Meter, rng: np.random.Generator
    ) -> Update:
        if all(part is not None for part in self.given.parts):
            return Update(self.given.over(self.structure, None), False)
        K, d = self.n_components, source.n_features
        size = max(_kmeans.enough_rows(K), 3 * self.structure.n_parameters(K, d))
        size = min(size, max(source.max_sample(), 8 * K))
        full = MixtureObjective(source, penalty, meter)
        sample = filled(full.on(RowSource.sample_of(source, size, rng)), self.structure, rng)
        if source.holes:  # its empty rows do not count
            check_enough_rows(sample.source, K)
        if self.method != "auto" or K == 1 or self.given.any:
            return self._best(full, sample, rng)[0]
        gauge = Gauge(sample.rows, source.mass.rows, penalty.reg_covar)
        try:
            cells, judged_on = self._best(full, sample, rng)
        except CollapseError:
            if (other := self._rival(sample, gauge, source, rng)) is None:
                raise
            return other
        with suppress(CollapseError):
            if (other := self._rival(sample, gauge, source, rng)) is not None:
                return self._better(cells, other, judged_on, gauge)
        return cells

    def _better(
        self, cells: Update, other: Update, sample: MixtureObjective, gauge: Gauge
    ) -> Update:
        """k-means, unless the other start is clearly better after some steps, and no less sound."""
        tol = _TRIAL_TOL / len(cells.mixture.means)
        rival = climb(sample, other.mixture, _TRIAL_STEPS // 2, tol)
        plain = climb(sample, cells.mixture, _TRIAL_STEPS, tol, rival.value)
        # Whoever pays for more candidates also gets the steps that compared them.
        if self.n_candidates and plain.value > -np.inf:
            cells, other = (Update(each.mixture, each.floored) for each in (plain, rival))
        if plain.value == -np.inf:
            return other
        if rival.value <= plain.value + tol:
            return cells
        if gauge.rounding.any() and sample.source.n_rows * rival.mixture.row_cost < LEAST_WORK:
            # A collapse takes some steps to show, and here they are cheap.
            rival, plain = (climb(sample, c.mixture, _LOOK_AHEAD, tol / 10) for c in (rival, plain))
        new, old = gauge(rival.mixture), gauge(plain.mixture)
        # If k-means has spent its components on outliers, it loses by more than pinning explains.
        sound = not new.exceeds(old) or (
            old.starved > new.starved and rival.value - gauge.bought(rival.mixture) > plain.value
        )
        return other if sound and Judge(sample).prefers(rival.mixture, plain.mixture) else cells

    def _rival(
        self, sample: MixtureObjective, gauge: Gauge, source: Source, rng: np.random.Generator
    ) -> Update | None:
        """A start that, unlike k-means, does not depend on the columns' units."""
        structure, K = self.structure, self.n_components
        if self._splits_pay(source):
            grown = grow(sample, one_component(sample, structure), K, gauge, rng)
            return Update(grown.mixture, grown.floored)
        return _kmeans.standardised_start(sample, structure, K, rng)

    def _best(
        self, full: MixtureObjective, sample: MixtureObjective, rng: np.random.Generator
    ) -> tuple[Update, MixtureObjective]:
        """The best candidate, and the rows that it was judged on."""
        source, size = full.source, sample.source.n_rows
        count = self.n_candidates or self._affordable(source, size)
        candidates = _surviving(lambda _: self._candidate(full, sample, rng), range(count))
        if self._seeds_kmeans:
            wider = _kmeans.with_missed_rows(full, sample.rows, candidates[0].mixture.means)
            if wider is not None:
                sample = full.on(wider)
                with suppress(CollapseError):
                    candidates += _surviving(lambda _: self._candidate(full, sample, rng), range(2))
        if len(candidates) > 1:
            candidates.sort(key=lambda c: -climb(sample, c.mixture, _TRIAL_STEPS, 0.0).value)
        return candidates[0], sample

    @property
    def _seeds_kmeans(self) -> bool:
        """Whether k-means has a choice to make."""
        return self.n_components > 1 and self.method in _KMEANS and self.given.means is None

    def _splits_pay(self, source: Source) -> bool:
        return splits_pay(self.structure.n_parameters(self.n_components, source.n_features), source)

    def _relocates(self, source: Source, size: int) -> bool:
        """Whether k-means mends itself, as no search will follow or a pass is dear beside it.

        That takes enough centres to go wrong often, or steps that are cheap beside the fit's.
        """
        K, shape = self.n_components, self.structure.matrix_shape(source.n_features)
        if self._splits_pay(source):
            worthwhile = K >= _quantiser.SHARE and source.mass.rows > _DEAR_PASS * size
        else:
            worthwhile = K >= _quantiser.SHARE or row_cost(K, shape) > 4 * row_cost(K, shape[:1])
        return self.method == "auto" and K > 2 and worthwhile

    def _affordable(self, source: Source, size: int) -> int:
        """As many candidates as cost about twelve passes over the data, and at most six.

        Growing takes the place of half of them.
        """
        if not self._seeds_kmeans:
            return 1
        cost = row_cost(self.n_components, self.structure.matrix_shape(source.n_features))
        each = 2 * _TRIAL_STEPS * (size + 2 * LEAST_WORK / cost)
        count = int(np.clip(12 * source.mass.rows / each, 1, 6))
        return -(-count // 2) if self.method == "auto" else count

    def _candidate(
        self, full: MixtureObjective, sample: MixtureObjective, rng: np.random.Generator
    ) -> Update:
        structure, K, X = self.structure, self.n_components, sample.rows
        if self.method == "split":
            gauge = Gauge(X, full.source.mass.rows, full.penalty.reg_covar)
            grown = grow(sample, one_component(sample, structure), K, gauge, rng)
            return Update(self.given.over(structure, grown.mixture), grown.floored)
        if self.method == "random":
            unit, moments = _random_moments(structure, X, K, rng)
        elif self.method not in _KMEANS:
            # As in scikit-learn, each component starts from a single row.
            if self.method == "k-means++":
                centres = _kmeans.seed(sample, K, rng)
            else:
                centres = X[rng.choice(len(X), K, replace=False)].astype(np.float64)
            unit = Mixture.isotropic(structure, centres, 1.0)
            moments = Moments(np.ones(K), np.zeros_like(centres), np.zeros_like(unit.whiten))
        elif self.given.means is None:
            centres = _kmeans.find_centres(sample, K, rng)
            if self._relocates(full.source, len(X)):
                centres = _quantiser.relocate(sample, centres, -(-K // _quantiser.SHARE), rng)
            unit, moments = _kmeans.cell_moments(sample, structure, centres)
        else:
            unit, moments = around_given_means(sample, structure, self.given.means)
        if self.given.precisions_cholesky is not None:  # so these covariances cannot fail
            found = maximise(unit, moments, Penalty(1.0), sample.total)
            return Update(self.given.over(structure, found.mixture), False)
        found = maximise(unit, moments, sample.penalty, sample.total)
        return Update(self.given.over(structure, found.mixture), found.floored)


def _surviving(function: Callable[[A], R], arguments: Iterable[A]) -> list[R]:
    """The results of the calls that did not collapse; or if all did, that error."""
    results, failure = [], CollapseError()
    for argument in arguments:
        try:
            results.append(function(argument))
        except CollapseError as error:
            failure = error
    if not results:
        raise failure
    return results


def _random_moments(
    structure: Structure, X: Array, K: int, rng: np.random.Generator
) -> tuple[Mixture, Moments]:
    centre = X.mean(axis=0, dtype=np.float64)
    Z = X - centre
    shares = rng.random((len(X), K))
    shares /= shares.sum(axis=1, keepdims=True)
    second = np.array([structure.scatter(Z, share) for share in shares.T])
    second = second.sum(axis=0, keepdims=True) if structure.tied else second
    unit = Mixture.isotropic(structure, np.tile(centre, (K, 1)), 1.0)
    return unit, Moments(shares.sum(axis=0), shares.T @ Z, second)
