"""How far rows are from their neighbours, which tells outliers from clusters before any fit
(Byers & Raftery 1998)."""

import numpy as np

from ..._models.objective.objective import MixtureObjective
from ..._rows import RowSource
from ..._typing import Array
from ..cells import spheres, vanishing_length
from ..tuning import Tuning


def _distances(rows: Array, others: Array, groups: int) -> Array:
    """From the nearest in each of some groups of the others: the median of those."""
    length, source = vanishing_length(others), RowSource(rows)
    parts = np.array_split(others, min(groups, len(others)))
    scores = np.sort([spheres(part, length).predict(source, "log_density") for part in parts], 0)
    return np.asarray(length * np.sqrt(np.maximum(-2 * scores[(len(parts) - 1) // 2], 0)))


class Isolation:
    """Of a sample's complete rows, in units of the columns' median deviations."""

    def __init__(
        self, sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator
    ) -> None:
        size, self.tuning, self.rng = tuning.neighbour_rows * K, tuning, rng
        others = rng.permutation(sample.source.draw(size, rng)).astype(np.float64)
        gaps = np.abs(others - np.median(others, axis=0))
        units = np.where((units := np.median(gaps, axis=0)) > 0, units, gaps.mean(axis=0))
        units[units == 0] = np.inf
        sample.count(others.size)
        self.sample = sample
        self.rows = sample.rows / units
        self.distances = _distances(self.rows, others / units, tuning.neighbours)
        self.kept = len(self.rows)

    def densest(self, share: float, least: int) -> Array:
        """The places of all rows but this share; and at least so many."""
        count = max(min(round(len(self.rows) * (1 - share)), self.kept), least)
        # Equal distances, as in a rounded table, must not favour the first rows.
        return np.sort(np.lexsort([self.rng.random(len(self.rows)), self.distances])[:count])

    def forget_outliers(self, share: float) -> Array:
        """A mask of the rows far more isolated than all but this share. Those of a rare cluster,
        which are near each other, are not among them. `densest` leaves them out from now on."""
        usual, tuning = np.quantile(self.distances, 1 - share), self.tuning
        limit = tuning.outlier_distance * usual or np.inf
        far = self.distances > limit
        if far.sum() >= tuning.cell_rows:
            rows = self.rows[far]
            far[far] = _distances(rows, self.rng.permutation(rows), tuning.neighbours) > limit
        if tuning.in_order:
            steps = np.linalg.norm(np.diff(self.rows, axis=0), axis=1)
            least = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
            far &= least > tuning.outlier_distance * np.quantile(steps, 1 - share)
        self.kept -= int(far.sum())
        self.distances[far] = np.inf
        return far
