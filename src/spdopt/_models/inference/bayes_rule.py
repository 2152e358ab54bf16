"""Classes, from a density for each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from ..._typing import Array
from ..passes.density import Density, Purpose


@dataclass(frozen=True)
class BayesRule:
    """A task whose output is "joint" or "log_proba" logs, "proba", or the "best" class's index.

    The densities are of these columns. A class without one has the same density for every row.
    """

    densities: list[Density | None]
    log_shares: Array
    columns: Array | slice
    output: str
    n_rows: float

    @property
    def row_cost(self) -> int:
        return 1 + sum(each.scorer.row_cost for each in self.densities if each is not None)

    def empty(self, n_rows: int, block: int = 0) -> Array:
        if self.output == "best":
            return np.empty(n_rows, np.int64)
        return np.empty((n_rows, len(self.densities)))

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        purpose = Purpose(has_missing, self.n_rows)

        @np.errstate(invalid="ignore")
        def fill(rows: Array, out: Array) -> float:
            table, used = np.zeros((len(self.densities), len(rows))), rows[:, self.columns]
            for density, scores in zip(self.densities, table, strict=True):
                if density is not None:  # one kernel at a time, as each has its work space
                    density.kernel(purpose).predict(used, log_density=scores)
            joint = table.T + self.log_shares
            if self.output in ("joint", "best"):
                out[:] = joint if self.output == "joint" else joint.argmax(axis=1)
            elif len(rows):
                logs = log_softmax(joint, axis=1)
                out[:] = logs if self.output == "log_proba" else np.exp(logs)
            return float(table.sum() + (np.nansum if has_missing else np.sum)(rows))

        return fill

    def hits(
        self, has_missing: bool, rows: Array, weights: Array | None, labels: Array | None
    ) -> Array:
        """The weight of the rows whose label is the best class, and a number to vet."""
        witness = self.bind(has_missing)(rows, best := self.empty(len(rows)))
        hits = (best == labels) * (1.0 if weights is None else weights)
        return np.array([hits.sum(), witness])
