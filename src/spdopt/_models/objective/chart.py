"""A model's flat coordinates: those of its latent part, and then those of its emissions.

They are in the blocks' units, in which EM's step is about minus the gradient. So every solver is
preconditioned without knowing it.
"""

import numpy as np

from ..._lazy import lazy
from ..._typing import Array
from ...manifolds._toolkit import Chart
from ..block import DORMANT, Metric
from ..fixed import Fixed
from ..mixture import Mixture


class MixtureChart(Chart):
    """The last two arguments are those of `Metric`."""

    def __init__(self, mixture: Mixture, prior_share: float | None, fixed: Fixed | None) -> None:
        self.mixture, self.metric = mixture, Metric(mixture.shares, prior_share, fixed)

    @lazy
    def _latent_units(self) -> Array:
        return self.mixture.latent.units(self.metric)

    @lazy
    def units(self) -> Array:
        return np.concatenate([self._latent_units, self.mixture.emissions.units(self.metric)])

    def changes(self, direction: Array) -> tuple[Array, Array]:
        """Those of the latent part and of the emissions, in their own coordinates."""
        change, edge = direction * self.units, len(self._latent_units)
        return change[:edge], change[edge:]

    def covector(self, latent: Array, emissions: Array, total: float) -> Array:
        """From the blocks' derivatives of a cost's total over this weight."""
        flat = np.concatenate([latent, emissions])
        flat *= self.units
        flat /= total
        return flat

    def move(self, direction: Array, step: float) -> tuple["MixtureChart", Array]:
        (first, second), old, metric = self.changes(direction), self.mixture, self.metric
        latent, first = old.latent.moved(first, step, metric)
        emissions, second = old.emissions.moved(second, step, metric)
        chart = MixtureChart(Mixture(emissions, latent), metric.prior_share, metric.fixed)
        return chart, np.concatenate([first, second]) / chart.units

    def project(self, direction: Array) -> Array:
        """Onto the tangent space."""
        (first, second), at, metric = self.changes(direction), self.mixture, self.metric
        parts = at.latent.tangent(first, metric), at.emissions.tangent(second, metric)
        return np.concatenate(parts) / self.units

    def _rough_reach(self, direction: Array) -> float:
        largest_unit = (2 / max(self.metric.shares.min(), DORMANT)) ** 0.5
        return float(direction @ direction) ** 0.5 * largest_unit

    def reach(self, direction: Array) -> float:
        """A bound on the largest relative change of any parameter in a unit step.

        It is tight unless it is below a quarter.
        """
        if (rough := self._rough_reach(direction)) < 0.25:
            return rough
        (first, second), at, metric = self.changes(direction), self.mixture, self.metric
        return max(at.latent.reach(first, metric), at.emissions.reach(second, metric))

    def reaches_beyond(self, direction: Array, limit: float) -> bool:
        """``reach(direction) > limit``, without its matrix products where one entry settles it."""
        if self._rough_reach(direction) < limit:
            return False
        (first, second), at, metric = self.changes(direction), self.mixture, self.metric
        return not (
            at.latent.reach(first, metric) <= limit
            and at.emissions.least_reach(second, metric) <= limit
            and at.emissions.reach(second, metric) <= limit
        )

    def max_step(self, direction: Array) -> float:
        return 1 / max(self.reach(direction), 1e-300) if self.metric.is_scaled else np.inf
