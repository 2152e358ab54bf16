"""Classes, from a density for each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_softmax

from ..._rows import OnChunk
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
    has_missing: bool

    @property
    def row_cost(self) -> int:
        return 1 + sum(each.scorer.row_cost for each in self.densities if each is not None)

    def for_missing(self) -> Self:
        return replace(self, has_missing=True)

    def empty(self, n_rows: int, block: int = 0) -> Array:
        if self.output == "best":
            return np.empty(n_rows, np.int64)
        return np.empty((n_rows, len(self.densities)))

    def bind(self) -> Callable[[Array, Array], float]:
        purpose = Purpose(self.has_missing, self.n_rows)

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
            return float(table.sum() + (np.nansum if self.has_missing else np.sum)(rows))

        return fill


@dataclass(frozen=True)
class Hits:
    """A task: the weight of the rows whose label is the best class."""

    rule: BayesRule

    @property
    def row_cost(self) -> int:
        return self.rule.row_cost

    def bind(self) -> OnChunk[Array]:
        fill = self.rule.bind()

        def add_up(rows: Array, weights: Array | None, labels: Array | None) -> Array:
            witness = fill(rows, best := self.rule.empty(len(rows)))
            hits = (best == labels) * (1.0 if weights is None else weights)
            return np.array([hits.sum(), witness])

        return add_up
