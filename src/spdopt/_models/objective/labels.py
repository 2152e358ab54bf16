"""Rows whose component is known. Label k holds its rows to component k."""

from typing import NamedTuple

import numpy as np

from ..._rows import Batch, OnChunk, Source, Task
from ..._typing import Array
from ..ellipsoids.m_step import Moments, unpack
from ..mixture import Mixture
from ..passes.density import Density, Purpose

_TABLE_ENTRIES = 2**16


class _OnLabelled(NamedTuple):
    """Another task, on the labelled rows alone."""

    inner: Task[Array]

    @property
    def row_cost(self) -> int:
        return self.inner.row_cost

    def bind(self) -> OnChunk[Array]:
        function = self.inner.bind()

        def on_labelled(rows: Array, weights: Array | None, labels: Array | None) -> Array:
            assert labels is not None
            known = labels >= 0 if weights is None else (labels >= 0) & (weights > 0)
            return function(*Batch(rows, weights, labels).only(known))

        return on_labelled


class _ScoresByLabel(NamedTuple):
    """A task: for each label and component, the sum of that component's scores for those rows."""

    density: Density
    has_missing: bool

    @property
    def row_cost(self) -> int:
        return self.density.scorer.row_cost

    def bind(self) -> OnChunk[Array]:
        kernel = self.density.kernel(Purpose(self.has_missing, with_tables=True))
        K = len(self.density.offset)
        size = max(_TABLE_ENTRIES // K, 256)

        def add_up(rows: Array, weights: Array | None, labels: Array | None) -> Array:
            assert labels is not None
            table = np.zeros((K, K))
            for part in (slice(start, start + size) for start in range(0, len(rows), size)):
                scores = np.empty((len(rows[part]), self.density.n_columns))
                kernel.predict(rows[part], scores=scores)
                scores *= 1 if weights is None else weights[part, None]
                np.add.at(table, labels[part].astype(np.int64), scores[:, :K])
            return table

        return add_up


def matched(mixture: Mixture, source: Source) -> Mixture:
    """In the order in which the components best explain the rows with their labels."""
    from scipy.optimize import linear_sum_assignment  # which takes long to load

    table = source.total(_OnLabelled(_ScoresByLabel(mixture.density(), source.has_missing)))
    source.vet(table.sum())
    if not np.isfinite(table).all():
        return mixture
    order = linear_sum_assignment(table, maximize=True)[1]
    better = table[np.arange(len(order)), order].sum() > np.trace(table)
    return mixture.permuted(order) if better else mixture


def labelled_moments(mixture: Mixture, source: Source) -> Moments:
    """Of the rows with each label."""
    density = mixture.as_gaussian().density()._replace(labelled=True)
    flat = source.total(_OnLabelled(density.statistics_task(source)))
    source.vet(flat[0])
    return unpack(mixture.ellipsoids, flat[1:])[0]
