"""Each row's expected factors, under its most probable component."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..passes.density import Density, Purpose


class FactorScores(NamedTuple):
    """A task. `maps` takes a gap from each component's mean to its factors."""

    density: Density
    means: Array
    maps: Array

    @property
    def row_cost(self) -> int:
        return self.density.scorer.row_cost

    def empty(self, n_rows: int, block: int = 0) -> Array:
        return np.zeros((n_rows, self.maps.shape[2]))

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        kernel = self.density._replace(depth=0.0).kernel(Purpose(has_missing))

        def fill(rows: Array, out: Array) -> float:
            labels = np.empty(len(rows), np.int64)
            likelihood = kernel.predict(rows, labels=labels)
            for k in np.unique(labels[labels >= 0]) if np.isfinite(likelihood) else ():
                out[labels == k] = (rows[labels == k] - self.means[k]) @ self.maps[k]
            return likelihood

        return fill
