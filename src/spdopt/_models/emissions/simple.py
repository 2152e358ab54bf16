"""Emissions that are written in plain NumPy, and run on the general pass."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._rows import Batch
from ..._typing import Array
from ..block import Sums, Terms
from ..passes.density import Density, Purpose, Scorer
from ..passes.general import AddUp, Stages
from .base import Emissions


class SimpleEmissions(Emissions[Sums]):
    """examples/poisson_mixture.py has an example."""

    @abstractmethod
    def log_densities(self, rows: Array) -> Array:
        """Of shape (n, K)."""

    @abstractmethod
    def statistics(self, rows: Array, responsibilities: Array) -> Array:
        """Sums over the rows, with a row for each component. They become `Sums.values`."""

    def scorer(self) -> Scorer:
        return _SimpleScorer(np.zeros(len(self.ellipsoids.means)), self)

    def sums(self, flat: Array, terms: Terms) -> Sums:
        K = len(self.ellipsoids.means)
        return Sums(flat[:K], flat[K:].reshape(K, -1), terms)


@dataclass(eq=False)
class _SimpleScorer(Scorer):
    offset: Array
    emissions: SimpleEmissions

    @property
    def row_cost(self) -> int:
        return self.emissions.row_cost()

    def stages(self, density: Density, purpose: Purpose) -> Stages:
        def scored(batch: Batch) -> tuple[Array, AddUp]:
            def add_up(shares: Array) -> Array:
                return np.append(shares.sum(axis=0), self.emissions.statistics(batch.rows, shares))

            return self.emissions.log_densities(batch.rows) + density.offset, add_up

        return scored
