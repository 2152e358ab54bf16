"""Columns that say nothing new: constant ones, and copies of others in any units."""

from typing import NamedTuple

import numpy as np

from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.rounding import examined_rows
from ..._rows import Batch, Source
from ..._typing import Array
from ..groups import without_gross

_COPY = 1e-9  # one less the correlation of a copy, which may have been rounded to float32


class Redundancy(NamedTuple):
    """Each column is ``slopes * X[:, informative][:, sources] + intercepts``."""

    informative: Array
    sources: Array
    slopes: Array
    intercepts: Array

    @classmethod
    def of(cls, source: Source) -> "Redundancy | None":
        """None if no column is redundant, or if all are constant."""
        rows = examined_rows(source)
        if cls._among(rows) is None:
            return None
        # One gross row can make all columns look alike.
        return cls._among(examined_rows(without_gross(source.holding(Batch(rows)))))

    @classmethod
    def _among(cls, rows: Array) -> "Redundancy | None":
        origin, missing = rows[0].astype(float), np.isnan(rows)
        gaps = rows - origin
        if missing.any():
            firsts = rows[missing.argmin(axis=0), np.arange(len(origin))]
            origin = np.nan_to_num(firsts).astype(float)
            gaps = np.where(missing, 0, rows - origin)
        lengths = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
        varying, original = np.flatnonzero(lengths), np.arange(len(origin))
        units = gaps[:, varying] / lengths[varying]
        # Copies have the same projection on any vector, so sorting by one makes them neighbours.
        order = np.abs((np.arange(len(rows)) ** 2 % 1009 - 504.0) @ units).argsort()
        units = units.take(order, 1)
        distinct = np.abs(np.einsum("ij,ij->j", units[:, :-1], units[:, 1:])) < 1 - _COPY
        if len(varying) == len(origin) and distinct.all():
            return None
        for group in np.split(varying[order], 1 + np.flatnonzero(distinct)):
            original[group] = group.min(initial=len(origin))
        informative = np.unique(original[varying])
        if len(informative) in (0, len(origin)):
            return None
        sources = np.where(lengths > 0, informative.searchsorted(original), 0)
        original = informative[sources]
        slopes = np.einsum("ij,ij->j", gaps, gaps[:, original]) / lengths[original] ** 2
        return cls(informative, sources, slopes, origin - slopes * origin[original])

    def restored(self, reduced: Ellipsoids, ridge: Array) -> Ellipsoids:
        """With all columns. The redundant ones vary independently by their ridge."""
        structure, ridge = reduced.structure, ridge.copy()
        ridge[self.informative] = 0
        factors = structure.mapped(reduced.factors, self.sources, self.slopes, ridge)
        means = self.slopes * reduced.means[:, self.sources] + self.intercepts
        return Ellipsoids(structure, np.ascontiguousarray(means), factors)
