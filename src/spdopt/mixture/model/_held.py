"""Parameters that a fit must leave as they are."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ._charts import Direction, MixtureChart, Parts, Pull, SeparateChart
from ._em import Update, maximise
from ._parameters import Mixture
from ._pass import Moments
from ._penalty import Penalty


class Held(NamedTuple):
    """Masks over the components. A shared covariance has one entry."""

    weights: Array
    means: Array
    covariances: Array

    def reweighted(self, old: Array, logits: Array) -> Array:
        """Log weights, with the free ones sharing what the held ones leave."""
        new, free = old.copy(), ~self.weights
        if free.any():
            total = np.logaddexp.reduce
            new[free] = logits[free] + (total(old[free]) - total(logits[free]))
        return new

    def maximise(
        self, mixture: Mixture, moments: Moments, penalty: Penalty, total: float
    ) -> Update:
        """EM's step. Held parts get the moments under which they are already the best."""
        structure, (counts, first, second) = mixture.structure, moments
        first, second = first.copy(), second.copy()
        first[self.means] = 0
        if penalty.centre is not None:  # which the step adds
            first[self.means] -= (
                penalty.kappa * mixture.to_whitened(penalty.centre - mixture.means)[self.means]
            )
        ample = structure.outer(first, first).T / (counts + 1e-300)  # so that none collapses
        ample = structure.pool(ample.T) + (total * structure.identity(first.shape[1]))
        second[self.covariances] = np.broadcast_to(ample, second.shape)[self.covariances]
        new, floored = maximise(mixture, Moments(counts, first, second), penalty, total)
        new.means[self.means] = mixture.means[self.means]
        new.factors[self.covariances] = mixture.factors[self.covariances]
        log_weights = self.reweighted(mixture.log_weights, new.log_weights)
        return Update(Mixture(structure, log_weights, new.means, new.factors), floored)


class HeldChart(SeparateChart):
    """No gradient or Hessian product has a part along what is held, so no solver moves there."""

    def __init__(self, mixture: Mixture, prior_share: float | None, held: Held) -> None:
        super().__init__(mixture, prior_share)
        self.held, free = held, mixture.weights * ~held.weights
        self.shares = free / (free.sum() or 1.0)

    def _like(self, mixture: Mixture) -> MixtureChart:
        return HeldChart(mixture, self.prior_share, self.held)

    def _log_weights(self, logits: Array) -> Array:
        return self.held.reweighted(self.mixture.log_weights, logits)

    def _covector(self, parts: Parts, total: float) -> Array:
        masked = ((part.T * ~mask).T for part, mask in zip(parts, self.held, strict=True))
        return super()._covector(tuple(masked), total)

    def _logit_gradient(self, pull: Pull) -> Array:
        return pull.weight_counts @ ~self.held.weights * self.shares - pull.weight_counts

    def _logit_curvature(self, b: Array, pull: Pull) -> Array:
        return pull.weight_counts @ ~self.held.weights * self.shares * (b - self.shares @ b)

    def _density_slope(self, parts: Parts) -> Direction:
        b, *rest = parts
        return super()._density_slope(((b - self.shares @ b) * ~self.held.weights, *rest))
