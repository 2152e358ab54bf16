"""One column of any length, as a few weighted points on which a mixture scores all but the same.

Unlike a sample, they show no structure that the column lacks, and hide none that it has.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._rows import RowSource, Source
from ..._typing import Array

_BINS = 256  # of equal weight, and as many of equal width for the gaps; those in the tails grow
_LEAST_ROWS = 8 * _BINS


class _Binning(NamedTuple):
    """For each bin: its weight, and the sums of the first three powers of the distance from its
    origin."""

    edges: Array
    origins: Array
    row_cost: int = 200

    def bind(self) -> Callable[[Array, Array | None], Array]:
        def add_up(rows: Array, weights: Array | None) -> Array:
            order = slice(None) if weights is None else np.argsort(rows[:, 0], kind="stable")
            x = np.sort(rows[:, 0]) if weights is None else rows[order, 0]
            cuts = np.concatenate([[0], np.searchsorted(x, self.edges), [len(x)]])
            sizes, sums = np.diff(cuts), np.zeros((4, len(self.origins)))
            gaps = x - self.origins.repeat(sizes)
            term = np.ones(len(x)) if weights is None else weights[order]
            for power in range(4 if len(x) else 0):
                sums[power, sizes > 0] = np.add.reduceat(term, cuts[:-1][sizes > 0])
                term = term * gaps
            return sums

        return add_up


def summary(source: Source, rng: np.random.Generator) -> RowSource | None:
    """Two points for each bin, with its first three moments. None but for one long column."""
    if source.n_features > 1 or source.mass.rows < _LEAST_ROWS:
        return None
    x = np.sort(source.draw(64 * _BINS, rng)[:, 0].astype(np.float64))
    quantiles = x[:: len(x) // _BINS]
    spikes = quantiles[1:][quantiles[1:] == quantiles[:-1]]  # each gets a bin of its own
    low, high = quantiles[1], quantiles[-1]  # not the extremes, which an outlier would stretch
    beyond = ((high - low) or x[-1] - x[0]) / _BINS * 1.25 ** np.arange(128)
    inner = quantiles, np.nextafter(spikes, np.inf), np.linspace(low, high, _BINS)
    edges = np.unique(np.concatenate([low - beyond, *inner, high + beyond]))
    task = _Binning(edges, np.append(edges[0], edges))
    sums = source.total(task)
    source.vet(sums.sum())
    weight, origins = sums[0, sums[0] > 0], task.origins[sums[0] > 0]
    mean, square, cube = sums[1:, sums[0] > 0] / weight
    variance = np.maximum(square - mean**2, 0)
    spread = variance > 1e-8 * square
    skew = np.where(spread, cube - 3 * mean * variance - mean**3, 0) / np.where(spread, variance, 1)
    reach = np.sqrt(variance + skew**2 / 4) * spread
    upper = np.where(spread, (1 - skew / np.where(spread, 2 * reach, 1)) / 2, 1)
    points = origins + mean + skew / 2 + np.outer([1, -1], reach)
    weights = weight * np.array([upper, 1 - upper])
    return RowSource(points[weights > 0][:, None], weights[weights > 0])
