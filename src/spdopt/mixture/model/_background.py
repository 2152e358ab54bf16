"""A uniform component for outliers (Banfield & Raftery 1993).

Its density is that of a box, and holds outside the box too, so that it takes any distant row. The
mixture's own weights are shares of the other rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._rows import OnChunk
from ..._typing import Array
from ._charts import MixtureChart
from ._em import Update
from ._objective import MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._part import Part
from ._pass import Density

_FIRST_SHARE = 0.1
_LEAST_SHARE = 1e-12  # it is found by a difference, which has no more digits


class _Bounds(NamedTuple):
    """A task: the least and the greatest entry of each column."""

    row_cost: int

    def bind(self) -> OnChunk[Array]:
        def bounds(rows: Array, weights: Array | None, _: object) -> Array:
            rows = rows if weights is None else rows[weights > 0]
            return np.array([f.reduce(rows, initial=np.nan) for f in (np.fmin, np.fmax)], float)

        return bounds

    @staticmethod
    def join(parts: Sequence[Array]) -> Array:
        return np.array([np.fmin.reduce(parts)[0], np.fmax.reduce(parts)[1]])


@dataclass(frozen=True)
class Background(Part):
    #: The least and the greatest corner.
    box: Array
    #: Of its share of the rows.
    log_odds: float = float(logit(_FIRST_SHARE))
    #: The density that was asked for, if any.
    wanted: float | None = None

    trimming = (0.2, 0.7, 0.0)

    @classmethod
    def of(cls, box: Array, weight: float) -> "Background":
        return cls(box, float(logit(np.clip(weight, 1e-300, 1 - 1e-16))))

    @property
    def weight(self) -> float:
        return float(expit(self.log_odds))

    @property
    def share(self) -> float:  # type: ignore[override]
        return float(expit(-self.log_odds))

    @property
    def widths(self) -> Array:
        return np.asarray(self.box[1] - self.box[0])

    def settled(self, objective: MixtureObjective) -> Self:
        """With the data's box. In a constant column, it has the density of the components."""
        source = objective.source
        low, high = source.gather(_Bounds(source.n_features), _Bounds.join)
        source.vet(float(np.sum(high * high + low * low)))
        widths = np.maximum(high - low, np.sqrt(2 * np.pi * objective.penalty.reg_covar))
        if not widths.all():
            raise ValueError(
                f"Column {widths.argmin()} of X is constant, so a background has no density. Drop "
                "it, or use a positive reg_covar."
            )
        if self.wanted is not None:
            widths *= math.exp(-(math.log(self.wanted) + np.log(widths).sum()) / len(widths))
        margins = np.outer([-0.5, 0.5], widths - (high - low))
        box = np.array([low, high]) + margins
        box[1] = np.maximum(box[1], np.nextafter(box[0], np.inf))
        return replace(self, box=box)

    def begin(self, mixture: Mixture, objective: MixtureObjective) -> Mixture:
        return mixture.having(self)

    def resumed(self, earlier: Mixture) -> Mixture:
        """With its weight, if it has one, but with the box of the present rows."""
        if not isinstance(earlier.part, Background):
            return earlier
        part = replace(self, log_odds=earlier.part.log_odds)
        return earlier.having(part.inherited(np.arange(len(earlier.means)), earlier.log_weights))

    def n_parameters(self, K: int, d: int) -> int:
        """Its weight and its density, as mclust counts them."""
        return 2

    def inherited(self, parents: Array, log_weights: Array) -> Self:
        """A move may leave rows without a component, so it must be able to take them."""
        return replace(self, log_odds=max(self.log_odds, float(logit(_FIRST_SHARE**3))))

    def density(self, gaussian: Density) -> Density:
        logs = np.log(self.widths)
        return gaussian._replace(
            offset=gaussian.offset + log_expit(-self.log_odds),
            background=np.append(log_expit(self.log_odds) - logs.sum(), logs),
        )

    def iterate(self, objective: MixtureObjective, frame: MixtureChart) -> MixtureIterate:
        return _BackgroundIterate(objective, frame)

    def units(self, mixture: Mixture) -> Array:
        return np.array([max(self.weight * self.share, _LEAST_SHARE) ** -0.5])

    def moved(self, mixture: Mixture, change: Array) -> Mixture:
        return mixture.having(replace(self, log_odds=self.log_odds + np.clip(change[0], -2, 2)))

    def attributes(self, mixture: Mixture) -> dict[str, Array | float]:
        return {
            "weights_": mixture.shares / mixture.weights.sum(),
            "background_weight_": self.weight,
            "background_bounds_": self.box.copy(),
        }

    def sample(
        self, mixture: Mixture, n_rows: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        count = rng.binomial(n_rows, self.weight)
        rows, labels = mixture.having(None).sample(n_rows - count, rng)
        noise = rng.uniform(self.box[0], self.box[1], (count, len(self.widths)))
        return np.concatenate([rows, noise]), np.append(labels, np.full(count, -1))


class _BackgroundIterate(MixtureIterate):
    @property
    def _part(self) -> Background:
        assert isinstance(self.mixture.part, Background)
        return self.mixture.part

    @property
    def _taken(self) -> float:
        """Its share of the responsibilities."""
        return float(1 - self.moments.counts.sum() / self.objective.total)

    @property
    def _own_discount(self) -> float:
        """That of a Gaussian with its density, which matters in a constant column."""
        ridge = self.objective.penalty.reg_covar * self.objective.discounted
        return float(np.sum(np.pi * ridge / self._part.widths**2))

    def _density(self, offset: Array) -> Density:
        density = super()._density(offset)
        assert density.background is not None
        density.background[0] -= self._own_discount
        return density

    def lower_bound(self) -> float:
        return super().lower_bound() + self._taken * self._own_discount

    def _own_gradient(self) -> Array:
        return np.array([self._part.weight - self._taken]) * self.objective.total

    def em_update(self) -> Update:
        mixture, jittered = super().em_update()
        part = Background.of(self._part.box, max(self._taken, _LEAST_SHARE))
        return Update(mixture.having(part), jittered)
