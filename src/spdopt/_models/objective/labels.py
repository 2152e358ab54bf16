"""Rows whose component is known. Label k holds its rows to component k."""

from functools import partial

import numpy as np

from ..._rows import Batch, Source
from ..._typing import Array
from ..ellipsoids.m_step import Moments, unpack
from ..mixture import Mixture
from ..passes.density import KernelTask, table_parts
from ..passes.general import Kernel


def _labelled(rows: Array, weights: Array | None, labels: Array | None) -> Batch:
    assert labels is not None
    known = labels >= 0 if weights is None else (labels >= 0) & (weights > 0)
    return Batch(rows, weights, labels).only(known)


def _statistics(kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None) -> Array:
    return kernel.statistics(*_labelled(rows, weights, labels))


def _scores_by_label(
    n_columns: int, kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None
) -> Array:
    """For each label and column of the density's tables, the sum of the scores of those rows."""
    rows, weights, labels = _labelled(rows, weights, labels)
    table = np.zeros((n_columns, n_columns))
    for part in table_parts(len(rows), n_columns):
        scores = np.empty((len(rows[part]), n_columns))
        kernel.predict(rows[part], scores=scores)
        scores *= 1 if weights is None else weights[part, None]
        np.add.at(table, np.asarray(labels, np.int64)[part], scores)
    return table


def matched(mixture: Mixture, source: Source) -> Mixture:
    """In the order in which the components best explain the rows with their labels."""
    from scipy.optimize import linear_sum_assignment  # which takes long to load

    density, K = mixture.density(), len(mixture.means)
    add_up = partial(_scores_by_label, density.n_columns)
    table = source.total(KernelTask(density, np.inf, add_up, with_tables=True))[:K, :K]
    source.vet(table.sum())
    if not np.isfinite(table).all():
        return mixture
    order = linear_sum_assignment(table, maximize=True)[1]
    better = table[np.arange(len(order)), order].sum() > np.trace(table)
    return mixture.permuted(order) if better else mixture


def labelled_moments(mixture: Mixture, source: Source) -> Moments:
    """Of the rows with each label."""
    density = mixture.as_gaussian().density()._replace(labelled=True)
    flat = source.total(KernelTask(density, source.size_hint, _statistics, with_sums=True))
    source.vet(flat[0])
    return unpack(mixture.ellipsoids, flat[1:])[0]
