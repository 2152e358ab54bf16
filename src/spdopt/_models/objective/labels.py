"""Rows whose component is known. Label k holds its rows to component k."""

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..ellipsoids.m_step import Moments, unpack
from ..latent.label_scores import labelled_rows
from ..mixture import Mixture
from ..passes.density import KernelTask
from ..passes.general import Kernel


def _statistics(kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None) -> Array:
    return kernel.statistics(*labelled_rows(rows, weights, labels))


def matched(mixture: Mixture, source: Source) -> Mixture:
    """In the order in which the components best explain the rows with their labels."""
    from scipy.optimize import linear_sum_assignment  # which takes long to load

    K = len(mixture.means)
    table = mixture.latent.label_scores(mixture.density(), source)[:K, :K]
    if not np.isfinite(table).all():
        source.vet(np.nan)  # only now, as the labelled rows do not vouch for the others
        return mixture
    order = linear_sum_assignment(table, maximize=True)[1]
    better = table[np.arange(len(order)), order].sum() > np.trace(table)
    return mixture.permuted(order) if better else mixture


def labelled_moments(mixture: Mixture, source: Source) -> Moments:
    """Of the rows with each label."""
    density = mixture.as_gaussian().density()._replace(labelled=True)
    flat = source.total(KernelTask(density, source.size_hint, _statistics, with_sums=True))
    if not np.isfinite(flat[0]):
        source.vet(np.nan)
    return unpack(mixture.ellipsoids, flat[1:])[0]
