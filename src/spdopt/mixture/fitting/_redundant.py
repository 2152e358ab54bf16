"""Columns that say nothing new: constant ones, and copies of others in any units."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model import Mixture


class Redundancy(NamedTuple):
    """Each column is ``slopes * X[:, informative][:, sources] + intercepts``."""

    informative: Array
    sources: Array
    slopes: Array
    intercepts: Array

    @classmethod
    def of(cls, rows: Array) -> "Redundancy | None":
        """None if no column is redundant, or if all are constant."""
        seen = ~np.isnan(rows)
        origin = np.nan_to_num(rows[seen.argmax(axis=0), np.arange(rows.shape[1])]).astype(float)
        gaps = np.where(seen, rows - origin, 0)
        # Copies have the same projection on any vector, once their lengths and signs are equal.
        projections = np.random.default_rng(0).standard_normal(len(rows)) @ gaps
        varying = np.flatnonzero(projections)
        keys = np.abs(projections[varying]) / np.linalg.norm(gaps[:, varying], axis=0)
        _, first, group = np.unique(keys.round(9), return_index=True, return_inverse=True)
        if len(first) in (0, len(origin)):
            return None
        informative, original = np.sort(varying[first]), varying[first][group]
        sources, slopes = np.zeros(len(origin), np.int64), np.zeros(len(origin))
        sources[varying] = informative.searchsorted(original)
        slopes[varying] = projections[varying] / projections[original]
        return cls(informative, sources, slopes, origin - slopes * origin[informative][sources])

    def restored(self, mixture: Mixture, ridge: Array) -> Mixture:
        """With all columns. The redundant ones vary independently by their ridge."""
        structure, ridge = mixture.structure, ridge.copy()
        ridge[self.informative] = 0
        factors = structure.mapped(mixture.factors, self.sources, self.slopes, ridge)
        means = self.slopes * mixture.means[:, self.sources] + self.intercepts
        return Mixture(structure, mixture.log_weights, np.ascontiguousarray(means), factors)
