"""Starting parameters: those the user gave, and the rest from a sample of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import factors as core
from .._linalg import transpose
from .._typing import Array
from .._validation import as_finite, as_positive_definite, indexed
from . import _kmeans
from ._em import CollapseError, Update, maximise
from ._objective import Meter, MixtureObjective
from ._parameters import (
    DIAGONAL_TYPES,
    Mixture,
    Moments,
    count_parameters,
    covariance_shape,
    row_cost,
)
from ._penalty import Penalty
from ._sources import LEAST_WORK, Source

INIT_METHODS = ("kmeans", "k-means++", "random", "random_from_data")
_LEAST_ROWS = 4096
_TRIAL_STEPS = 10  # of EM, before candidates are compared


@dataclass(frozen=True)
class Given:
    """The checked `weights_init`, `means_init` and `precisions_init`."""

    weights: Array | None = None
    means: Array | None = None
    precisions_cholesky: Array | None = None

    @classmethod
    def check(cls, kind: str, K: int, d: int, weights: Any, means: Any, precisions: Any) -> "Given":
        return cls(
            None if weights is None else _check_weights(weights, K),
            None if means is None else as_finite("means_init", means, (K, d)),
            None if precisions is None else _check_precisions(precisions, kind, K, d),
        )

    @property
    def parts(self) -> tuple[Array | None, ...]:
        return self.weights, self.means, self.precisions_cholesky

    def over(self, kind: str, found: Mixture | None) -> Mixture:
        """The given parts, and the others from `found`."""
        if found is not None and all(part is None for part in self.parts):
            return found
        others = {} if found is None else found.attributes()
        names = ("weights_", "means_", "precisions_cholesky_")
        parts = (others[n] if p is None else p for n, p in zip(names, self.parts, strict=True))
        return Mixture.from_precisions_cholesky(kind, *parts)


def _check_weights(value: Any, K: int) -> Array:
    weights = as_finite("weights_init", value, (K,))
    if weights.min() < 0:
        raise ValueError(f"weights_init[{weights.argmin()}] is {weights.min()}, which is negative.")
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"weights_init must sum to 1; its sum is {weights.sum():.8g}.")
    return weights / weights.sum()


def _check_precisions(value: Any, kind: str, K: int, d: int) -> Array:
    shape = covariance_shape(kind, K, d)
    if kind not in DIAGONAL_TYPES:
        # The upper factor U with U U^T = P is the lower factor of P reversed, reversed.
        reverse = as_positive_definite("precisions_init", value, shape)[..., ::-1, ::-1]
        return core.cholesky(reverse)[..., ::-1, ::-1]
    precisions = as_finite("precisions_init", value, shape)
    if precisions.min() <= 0:
        place = indexed("precisions_init", np.unravel_index(precisions.argmin(), shape))
        raise ValueError(f"{place} is {precisions.min()}; precisions must be positive.")
    return np.sqrt(precisions)


@dataclass(frozen=True)
class Starter:
    """Makes starts for one fit. `n_candidates=None` spends a small share of the fit's cost."""

    kind: str
    n_components: int
    method: str
    n_candidates: int | None
    given: Given

    def start(
        self, source: Source, penalty: Penalty, meter: Meter, rng: np.random.Generator
    ) -> Update:
        if all(part is not None for part in self.given.parts):
            return Update(self.given.over(self.kind, None), False)
        K, d = self.n_components, source.n_features
        size = max(_LEAST_ROWS, 64 * K, 3 * count_parameters(self.kind, K, d))
        size = min(size, max(source.max_sample(), 8 * K))
        sample = source.sample(size, rng)
        objective = MixtureObjective(source, penalty, meter).on(sample)

        count = self.n_candidates or self._affordable(source, size)
        if count == 1:
            return self._candidate(objective, sample.X, rng)
        ranked, failure = [], None
        for _ in range(count):
            try:
                candidate = self._candidate(objective, sample.X, rng)
                trial = objective.at(candidate.mixture)
                for _ in range(_TRIAL_STEPS):
                    trial = trial.em_step()
                ranked.append((trial.value, candidate))
            except CollapseError as error:
                failure = error
        if failure is not None and not ranked:
            raise failure
        return min(ranked, key=lambda pair: pair[0])[1]

    def _affordable(self, source: Source, size: int) -> int:
        """As many candidates as cost about four passes over the data, and at most four."""
        if self.n_components == 1 or self.method != "kmeans" or self.given.means is not None:
            return 1
        cost = row_cost(self.n_components, source.n_features, self.kind in DIAGONAL_TYPES)
        each = 2 * _TRIAL_STEPS * (size + 2 * LEAST_WORK / cost)
        return int(np.clip(4 * source.mass.rows / each, 1, 4))

    def _candidate(self, objective: MixtureObjective, X: Array, rng: np.random.Generator) -> Update:
        K = self.n_components
        if self.method == "random":
            unit, moments = _random_moments(self.kind, X, K, rng)
        elif self.method == "kmeans":
            centres = self.given.means
            if centres is None:
                centres = _kmeans.lloyd(objective, _kmeans.seed(X, K, rng), tol=1e-4)
            unit, moments = _kmeans.cell_moments(objective, self.kind, centres)
        else:
            # As in scikit-learn, each component starts from a single row.
            if self.method == "k-means++":
                centres = _kmeans.seed(X, K, rng)
            else:
                centres = X[rng.choice(len(X), K, replace=False)].astype(np.float64)
            unit = Mixture.isotropic(self.kind, centres, 1.0)
            second = np.zeros((K, *unit.whiten.shape[1:]))
            moments = Moments(np.ones(K), np.zeros_like(centres), second)
        if self.given.precisions_cholesky is not None:  # so these covariances cannot fail
            found = maximise(unit, moments, Penalty(1.0), objective.total)
            return Update(self.given.over(self.kind, found.mixture), False)
        found = maximise(unit, moments, objective.penalty, objective.total)
        return Update(self.given.over(self.kind, found.mixture), found.floored)


def _random_moments(
    kind: str, X: Array, K: int, rng: np.random.Generator
) -> tuple[Mixture, Moments]:
    centre = X.mean(axis=0, dtype=np.float64)
    Z = X - centre
    shares = rng.random((len(X), K))
    shares /= shares.sum(axis=1, keepdims=True)
    if kind in DIAGONAL_TYPES:
        second = shares.T @ Z**2
    else:
        second = np.array([transpose(Z * share[:, None]) @ Z for share in shares.T])
    unit = Mixture.isotropic(kind, np.tile(centre, (K, 1)), 1.0)
    return unit, Moments(shares.sum(axis=0), shares.T @ Z, second)
