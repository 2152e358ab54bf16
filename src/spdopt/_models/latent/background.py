"""A uniform component for outliers (Banfield & Raftery 1993).

Its density is that of a box, and holds outside the box too, so that it takes any distant row. The
weights are shares of the other rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._rows import ChunkTask, Source
from ..._typing import Array
from ..block import Metric, Sums, Terms
from ..passes.density import Density, Scorer
from .base import Draw, Latent, LatentFamily
from .weights import Weights, normalised

_FIRST_ODDS = float(logit(0.1))
#: A move may leave rows without a component, so the background must be able to take them.
_ODDS_AFTER_MOVE = float(logit(1e-3))
_LEAST_SHARE = 1e-12  # it is found by a difference, which has no more digits
_LONGEST_STEP = 2.0  # in the log odds


def _bounds(rows: Array, weights: Array | None, labels: object) -> Array:
    rows = rows if weights is None else rows[weights > 0]
    return np.array([f.reduce(rows, initial=np.nan) for f in (np.fmin, np.fmax)], float)


def _joined(boxes: Sequence[Array]) -> Array:
    return _bounds(np.concatenate(boxes), None, None)


def bounding_box(source: Source) -> Array:
    """Its least and its greatest corner. A column with nothing observed has NaN."""
    return source.gather(ChunkTask(_bounds, source.n_features), _joined)


@dataclass(frozen=True)
class BackgroundFamily(LatentFamily):
    #: The density that was asked for, if any.
    density: float | None = None
    #: The least and the greatest corner.
    box: Array = field(default_factory=lambda: np.empty((2, 0)))

    def for_data(self, source: Source, ridge: Array) -> Self:
        """With the data's box, unless it has one. In a constant column, it has the density of the
        components."""
        if self.box.size:
            return self
        low, high = bounding_box(source)
        source.vet(float(np.sum(high * high + low * low)))
        widths = np.maximum(high - low, np.sqrt(2 * np.pi * ridge))
        if not widths.all():
            raise ValueError(
                f"Column {widths.argmin()} of X is constant, so a background has no density. Drop "
                "it, or use a positive reg_covar."
            )
        if self.density is not None:
            widths *= math.exp(-(math.log(self.density) + np.log(widths).sum()) / len(widths))
        box = np.array([low, high]) + np.outer([-0.5, 0.5], widths - (high - low))
        box[1] = np.maximum(box[1], np.nextafter(box[0], np.inf))
        return replace(self, box=box)

    def project(self, start: Latent) -> Latent:
        if start.family is self:
            return start
        odds = max(start.log_odds, _ODDS_AFTER_MOVE) if isinstance(start, Background) else None
        return Background(start.log_weights, _FIRST_ODDS if odds is None else odds, self)

    def n_parameters(self, K: int) -> int:
        """With its weight and its density, as mclust counts them."""
        return K + 1


class Background(Weights):
    """Its last coordinate is the log odds of its share of the rows."""

    is_compiled, n_undetermined = False, 1  # the density
    family: BackgroundFamily

    def __init__(self, log_weights: Array, log_odds: float, family: BackgroundFamily) -> None:
        self.log_weights, self.log_odds, self.family = log_weights, log_odds, family
        self.weight, self.share = float(expit(log_odds)), float(expit(-log_odds))
        self.box, self.widths = family.box, family.box[1] - family.box[0]

    @classmethod
    def of(cls, log_weights: Array, weight: float, family: BackgroundFamily) -> Self:
        return cls(log_weights, float(logit(np.clip(weight, 1e-300, 1 - 1e-16))), family)

    def with_weights(self, log_weights: Array, parents: Array | None = None) -> Self:
        odds = self.log_odds if parents is None else max(self.log_odds, _ODDS_AFTER_MOVE)
        return type(self)(log_weights, odds, self.family)

    def ridge_terms(self, terms: Terms) -> Array:
        """That of a Gaussian with its density, which matters in a constant column."""
        ridge = terms.penalty.reg_covar if terms.with_ridge_terms else 0.0
        return np.sum(np.pi * ridge / self.widths**2, keepdims=True)

    def density(self, scorer: Scorer, terms: Terms | None = None) -> Density:
        logs = np.log(self.widths)
        score = log_expit(self.log_odds) - logs.sum() - (self.ridge_terms(terms) if terms else 0)
        return Density(scorer, self.log_weights + log_expit(-self.log_odds), np.append(score, logs))

    def maximise(self, sums: Sums) -> Self:
        taken = max(1 - sums.counts.sum() / sums.terms.total, _LEAST_SHARE)
        return self.of(super().maximise(sums).log_weights, taken, self.family)

    def gradient(self, sums: Sums, metric: Metric) -> Array:
        own = sums.counts.sum() - self.share * sums.terms.total
        return np.append(super().gradient(sums, metric), own)

    def units(self, metric: Metric) -> Array:
        return np.append(super().units(metric), max(self.weight * self.share, _LEAST_SHARE) ** -0.5)

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        log_weights = super().moved(change[:-1], step, metric)[0].log_weights
        own = min(max(step * change[-1], -_LONGEST_STEP), _LONGEST_STEP)
        velocity = np.append(change[:-1], change[-1] if abs(own) < _LONGEST_STEP else 0)
        return type(self)(log_weights, self.log_odds + own, self.family), velocity

    def reach(self, change: Array, metric: Metric) -> float:
        return super().reach(change[:-1], metric)

    def tangent(self, change: Array, metric: Metric) -> Array:
        return np.append(super().tangent(change[:-1], metric), change[-1])

    def sample(self, n_rows: int, draw: Draw, rng: np.random.Generator) -> tuple[Array, Array]:
        count = rng.binomial(n_rows, self.weight)
        rows, labels = super().sample(n_rows - count, draw, rng)
        noise = rng.uniform(self.box[0], self.box[1], (count, len(self.widths)))
        return np.concatenate([rows, noise]), np.append(labels, np.full(count, -1))

    def attributes(self) -> dict[str, Array | float]:
        found = super().attributes()
        return found | {"background_weight_": self.weight, "background_bounds_": self.box.copy()}

    def marginal(self, columns: Array) -> Self:
        family = BackgroundFamily(box=self.box[:, columns])
        return type(self)(self.log_weights, self.log_odds, family)

    def conditioned(self, logits: Array, known: Array, rest: Array) -> Self:
        odds = self.log_odds - np.log(self.widths[known]).sum() - np.logaddexp.reduce(logits)
        return type(self)(normalised(logits), odds, BackgroundFamily(box=self.box[:, rest]))

    def boxes(self) -> list[Array]:
        return [self.box]
