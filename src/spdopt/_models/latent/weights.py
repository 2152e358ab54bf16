"""A mixture's weights. The coordinates are their logits."""

from typing import Self

import numpy as np

from ..._typing import Array
from ..block import Metric, Sums, Terms
from ..fixed import Fixed
from .base import Draw, Latent, LatentFamily

_EPS = float(np.finfo(float).eps)


def normalised(logits: Array) -> Array:
    return logits - np.logaddexp.reduce(logits)


class WeightsFamily(LatentFamily):
    def project(self, start: Latent) -> Latent:
        return start if start.family is self else Weights(start.log_weights)


class Weights(Latent):
    is_compiled = True
    family: LatentFamily = WeightsFamily()

    def with_weights(self, log_weights: Array, parents: Array | None = None) -> Self:
        return type(self)(log_weights)

    def _with_logits(self, logits: Array, fixed: Fixed | None) -> Self:
        new = fixed.reweighted(self.log_weights, logits) if fixed else normalised(logits)
        return self.with_weights(new)

    def log_prior(self, terms: Terms) -> float:
        zeta = terms.penalty.zeta
        return zeta and zeta * float(self.log_weights.sum())

    def maximise(self, sums: Sums) -> Self:
        """As in scikit-learn, a trace of a row keeps an empty component defined."""
        penalty, total, fixed, _ = sums.terms
        counts = sums.counts + (penalty.zeta + 10 * _EPS * min(total, 1.0))
        return self._with_logits(np.log(counts / counts.sum()), fixed)

    def units(self, metric: Metric) -> Array:
        return metric.rows**-0.5

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        return self._with_logits(self.log_weights + step * change, metric.fixed), change

    def _free_shares(self, fixed: Fixed) -> Array:
        """Each weight's share of those that are not fixed."""
        free = self.weights * ~fixed.weights
        return np.asarray(free / (free.sum() or 1.0))

    def _slopes(self, counts: Array, fixed: Fixed | None) -> Array:
        if fixed is None:
            return np.asarray(counts.sum() * self.weights - counts)
        counts = counts * ~fixed.weights
        return np.asarray(counts.sum() * self._free_shares(fixed) - counts)

    def gradient(self, sums: Sums, metric: Metric) -> Array:
        return self._slopes(sums.counts + sums.terms.penalty.zeta, metric.fixed)

    def tangent(self, change: Array, metric: Metric) -> Array:
        """It is also the change of the log weights."""
        if metric.fixed is None:
            return change - self.weights @ change
        return (change - self._free_shares(metric.fixed) @ change) * ~metric.fixed.weights

    def hessian(self, change: Array, sums: Sums, shifts: Array, metric: Metric) -> Array:
        """`shifts` is the change of the counts that goes with this one."""
        counts, fixed = sums.counts + sums.terms.penalty.zeta, metric.fixed
        expected = self._slopes(counts, fixed) + counts
        return expected * self.tangent(change, metric) + self._slopes(shifts, fixed)

    def sample(self, n_rows: int, draw: Draw, rng: np.random.Generator) -> tuple[Array, Array]:
        """Sorted by component."""
        counts = rng.multinomial(n_rows, self.weights / self.weights.sum())
        return draw(counts, rng), np.repeat(np.arange(len(counts)), counts)

    def attributes(self) -> dict[str, Array | float]:
        return {"weights_": self.weights * (self.share / self.weights.sum())}

    def conditioned(self, logits: Array, known: Array, rest: Array) -> Self:
        """For the rest. `logits` are the log weights plus the known columns' log densities."""
        return self.with_weights(normalised(logits))

    def boxes(self) -> list[Array]:
        """For each column of its own in the density's tables, the corners of that uniform part."""
        return []
