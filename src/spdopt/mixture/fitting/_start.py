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
from . import _kmeans
from ._given import Given

A = TypeVar("A")
R = TypeVar("R")

INIT_METHODS = ("kmeans", "k-means++", "random", "random_from_data")
_LEAST_ROWS = 4096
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
        size = max(_LEAST_ROWS, 64 * K, 3 * self.structure.n_parameters(K, d))
        size = min(size, max(source.max_sample(), 8 * K))
        sample = RowSource.sample_of(source, size, rng)
        full, count = MixtureObjective(source, penalty, meter), self.n_candidates
        count = count or self._affordable(source, size)
        candidates = _surviving(lambda _: self._candidate(full, sample, rng), range(count))
        if self._searches and size < source.mass.rows:
            meter.rows += source.n_rows
            wider = _kmeans.with_missed_rows(source, sample, candidates[0].mixture.means)
            if wider is not None:
                sample = wider
                with suppress(CollapseError):
                    candidates += _surviving(lambda _: self._candidate(full, wider, rng), range(2))
        if len(candidates) == 1:
            return candidates[0]

        def judged(candidate: Update) -> tuple[float, Update]:
            trial = full.on(sample).at(candidate.mixture)
            for _ in range(_TRIAL_STEPS):
                trial = trial.em_step()
            return trial.value, candidate

        return min(_surviving(judged, candidates), key=lambda pair: pair[0])[1]

    @property
    def _searches(self) -> bool:
        """Whether k-means has a choice to make."""
        return self.n_components > 1 and self.method == "kmeans" and self.given.means is None

    def _affordable(self, source: Source, size: int) -> int:
        """As many candidates as cost about twelve passes over the data, and at most six."""
        if not self._searches:
            return 1
        cost = row_cost(self.n_components, self.structure.matrix_shape(source.n_features))
        each = 2 * _TRIAL_STEPS * (size + 2 * LEAST_WORK / cost)
        return int(np.clip(12 * source.mass.rows / each, 1, 6))

    def _candidate(
        self, full: MixtureObjective, sample: RowSource, rng: np.random.Generator
    ) -> Update:
        K, X, objective = self.n_components, sample.X[:], full.on(sample)
        if self.method == "random":
            unit, moments = _random_moments(self.structure, X, K, rng)
        elif self.method == "kmeans":
            centres = self.given.means
            if centres is None:
                centres = _kmeans.lloyd(objective, _kmeans.seed(sample, K, rng), tol=1e-4)
            unit, moments = _kmeans.cell_moments(objective, self.structure, centres)
        else:
            # As in scikit-learn, each component starts from a single row.
            if self.method == "k-means++":
                centres = _kmeans.seed(sample, K, rng)
            else:
                centres = X[rng.choice(len(X), K, replace=False)].astype(np.float64)
            unit = Mixture.isotropic(self.structure, centres, 1.0)
            second = np.zeros((K, *unit.whiten.shape[1:]))
            moments = Moments(np.ones(K), np.zeros_like(centres), second)
        if self.given.precisions_cholesky is not None:  # so these covariances cannot fail
            found = maximise(unit, moments, Penalty(1.0), objective.total)
            return Update(self.given.over(self.structure, found.mixture), False)
        found = maximise(unit, moments, objective.penalty, objective.total)
        return Update(self.given.over(self.structure, found.mixture), found.floored)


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
    unit = Mixture.isotropic(structure, np.tile(centre, (K, 1)), 1.0)
    return unit, Moments(shares.sum(axis=0), shares.T @ Z, second)
