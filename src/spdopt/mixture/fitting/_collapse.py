"""Likelihood that is bought by collapsing: onto a few rows, or onto one value of a column."""

from typing import NamedTuple

import numpy as np

from ..._lazy import lazy
from ..._typing import Array
from ..model import Mixture

_ROWS, _ENTRIES = 2048, 2**16  # at most, to show which columns are rounded


def rounding_variances(rows: Array) -> Array:
    """For each column, the variance of rounding to its grid; zero if its values hardly repeat."""
    count = min(_ROWS, max(_ENTRIES // rows.shape[1], 256))
    columns = np.array(rows[:: -(-len(rows) // count)].T, np.float64, order="C")
    columns.sort()
    gaps, variances = columns[:, 1:] - columns[:, :-1], np.zeros(len(columns))
    ties, counts = (gaps == 0).sum(axis=1), (gaps >= 0).sum(axis=1)  # holes are sorted last
    for j in np.flatnonzero(ties > counts / 10):
        # The lower quartile, as some values are off the grid and the tails skip steps.
        quartile = min(ties[j] + (counts[j] - ties[j]) // 4, counts[j] - 1)
        variances[j] = np.partition(gaps[j], quartile)[quartile] ** 2 / 12
    return variances


class Collapse(NamedTuple):
    """How far a mixture has collapsed. All are zero for a sound one."""

    #: Components with a variance that is below its column's rounding, or only reg_covar.
    pinned: int
    #: Their weights, counted once for each such column.
    pinned_weight: float
    #: Over the components with too few rows, the sum of log(rows needed / rows).
    starved: float

    def exceeds(self, other: "Collapse") -> bool:
        """Beyond the drift of weights that any refit brings."""
        return (
            self.pinned > other.pinned
            or self.pinned_weight > 1.1 * other.pinned_weight
            or self.starved > other.starved + 0.1
        )


class Gauge:
    """Measures collapse, for data of this many rows of which these are a sample."""

    def __init__(self, rows: Array, n_rows: int, reg_covar: float | Array) -> None:
        self.rows, self.n_rows, self.reg_covar = rows, n_rows, reg_covar

    @lazy
    def rounding(self) -> Array:
        return rounding_variances(self.rows)

    @lazy
    def least(self) -> Array:
        """The variance in each column under which a component is pinned."""
        varies = np.fmax.reduce(self.rows) > np.fmin.reduce(self.rows)
        return np.where(varies, 1.1 * self.reg_covar + self.rounding / 4, 0)

    def least_weight(self, mixture: Mixture) -> float:
        """Of a sound component: a handful of rows, and two entries for each parameter."""
        d = mixture.means.shape[1]
        return (5 + 2 * mixture.structure.component_parameters(d) / d) / self.n_rows

    def __call__(self, mixture: Mixture) -> Collapse:
        structure, weights = mixture.structure, mixture.weights
        # A factor's diagonal has the variances given the earlier columns, so planes count too.
        pinned = (structure.diagonal(mixture.factors) ** 2 < self.least).sum(axis=1)
        needed = self.least_weight(mixture)
        starved = np.log(needed / np.clip(weights, 1 / self.n_rows, needed)).sum()
        return Collapse(int((pinned > 0).sum()), float((weights * pinned).sum()), float(starved))

    def bought(self, mixture: Mixture) -> float:
        """At most the log-likelihood a row that its pinned variances account for."""
        variances = mixture.structure.diagonal(mixture.factors) ** 2
        gains = np.log(np.maximum(self.rows.var(axis=0, dtype=np.float64) / variances, 1)) / 2
        return float((mixture.weights * (gains * (variances < self.least)).sum(axis=1)).sum())
