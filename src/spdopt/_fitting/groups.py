"""The rows of each class, or of a whole table, without its gross ones.

A gross row, such as a sentinel of -9999, is far beyond all others. One can make most of a column's
variance, so whatever follows the data without being a model of it must not see it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from .._models.rounding import examined_rows
from .._rows import Batch, ChunkTask, RowSource, Source
from .._typing import Array
from .sampler import sample_of
from .tuning import Tuning

_TAIL = 100  # one in so many rows on either side, and at least one, may lie beyond the usual reach
_LEAST_RATIO = 20.0  # of a gross entry's distance to that reach
_MOST_GROSS = 0.25  # the share of a group from which its distant rows are no accident


def _centre_and_reach(rows: Array) -> tuple[Array, Array]:
    """Each column's median, and how far its usual entries lie from that.

    The reach is infinite in a column that is all but constant, in which any other value is far.
    """
    ordered, last = np.sort(rows, axis=0), len(rows) - 1 - np.isnan(rows).sum(axis=0)
    tail = np.minimum(np.maximum(last // _TAIL, 1), last // 2)
    ranks = np.array([tail, last // 2, last - tail])
    low, centre, high = ordered[ranks, np.arange(rows.shape[1])].astype(np.float64)
    reach = np.maximum(high - centre, centre - low)
    return centre, np.where(reach > 0, reach, np.inf)


def may_have_gross_rows(source: Source, variances: Array) -> bool:
    """Whether its columns' variances are larger than its usual rows can explain."""
    return bool((np.sqrt(variances) > _centre_and_reach(examined_rows(source))[1]).any())


def without_gross(sample: Source) -> Source:
    """Of one that is in memory."""
    assert isinstance(sample, RowSource)
    centre, reach = _centre_and_reach(examined_rows(sample))
    is_gross = (np.abs(sample.arrays().rows - centre) > _LEAST_RATIO * reach).any(axis=1)
    return sample.without(is_gross) if 0 < is_gross.mean() < _MOST_GROSS else sample


def _groups(count: int, rows: Array, labels: Array | None) -> Array:
    return np.zeros(len(rows), np.int64) if count == 1 else np.asarray(labels, np.int64)


@dataclass(frozen=True)
class _Cores:
    """A row of a `cleaned` group is gross if it is beyond the limits from that group's centre."""

    centres: Array
    limits: Array
    cleaned: Array

    def gaps(self, rows: Array, _: object, labels: Array | None) -> Array:
        return np.asarray(rows - self.centres[_groups(len(self.centres), rows, labels)])

    def weights(self, k: int | None, rows: Array, own: Array | None, labels: Array | None) -> Array:
        """Zero for gross rows, and for those that are not of any group k."""
        groups = _groups(len(self.centres), rows, labels)
        kept = np.ones(len(rows), bool) if k is None else groups == k
        suspects = np.flatnonzero(kept & self.cleaned[groups])
        gaps = self.gaps(rows[suspects], None, groups[suspects])
        kept[suspects[(np.abs(gaps) > self.limits).any(axis=1)]] = False
        return kept * (1.0 if own is None else own)

    def sums(self, rows: Array, weights: Array | None, labels: Array | None) -> Array:
        """For each group's near rows, and then for its far ones: their weight, and for each column
        the weight and the sum of the observed gaps."""
        gaps, n, count = self.gaps(rows, None, labels), len(rows), len(self.centres)
        is_far, own = (np.abs(gaps) > self.limits).any(axis=1), np.ones(n)
        places = _groups(count, rows, labels) + np.where(is_far, count, 0)
        entries = own if weights is None else weights, places, np.arange(n + 1)
        members, missing = csc_array(entries, (2 * count, n)), np.isnan(gaps)
        gaps[missing] = 0
        return np.column_stack([members @ own, members @ ~missing, members @ gaps])


class Groups:
    """One, or else one for each of the source's labels. Unless they are few, the rows stay put.

    With `cleans`, a group does without its gross rows, unless it `has_components` and they are
    enough to be one.
    """

    def __init__(
        self, source: Source, count: int, cleans: bool = True, has_components: bool = False
    ) -> None:
        self.source, size = source, len(examined_rows(source))
        rows, _, labels = sample_of(source, size, np.random.default_rng(0)).arrays()
        groups, is_drawn = _groups(count, rows, labels), np.zeros(count, bool)
        centres = np.zeros((count, source.n_features))
        for k in np.unique(groups):
            centres[k], is_drawn[k] = _centre_and_reach(rows[groups == k])[0], True
        is_known = is_drawn[:, None] & ~np.isnan(centres)
        if not is_known.all():
            centres = np.where(is_known, centres, np.nan_to_num(_centre_and_reach(rows)[0]))
        # Among so many rows, an entry at the limit adds about as much variance as all the others.
        ratio = max(_LEAST_RATIO, source.mass.rows**0.5 / 2) if cleans else np.inf
        cores = _Cores(centres, ratio * _centre_and_reach(rows - centres[groups])[1], is_drawn)
        near, far = source.total(ChunkTask(cores.sums, 32 * rows.shape[1])).reshape(2, count, -1)
        #: Of each group's rows, the gross ones included.
        self.weights = near[:, 0] + far[:, 0]
        n_far = np.ceil(far[:, 0] * source.mass.rows / source.mass.total)
        cleaned = is_drawn & (n_far > 0) & (far[:, 0] < _MOST_GROSS * self.weights)
        if has_components:
            cleaned &= n_far < Tuning.cell_rows
        #: About how many rows each does without.
        self.n_gross = np.where(cleaned, n_far, 0)
        self._cores = replace(cores, cleaned=cleaned)
        observed, sums = np.split(np.where(cleaned[:, None], near, near + far)[:, 1:], 2, axis=1)
        #: NaN in a column in which a group has nothing observed.
        self.means = centres + sums / observed

    def rows(self, k: int = 0) -> Source:
        source = self.source.derived(partial(self._cores.weights, k)).gathered()
        if source.mass.rows > 1:
            return source
        rows, weights, _ = source.weighted_rows()  # a fit needs two rows
        return source.holding(Batch(rows.repeat(2, axis=0), np.repeat(np.asarray(weights), 2) / 2))

    def gaps(self) -> Source:
        """The rows of all groups, each less its group's mean."""
        about_means = replace(self._cores, centres=np.nan_to_num(self.means))
        return self.source.derived(partial(self._cores.weights, None), about_means.gaps).gathered()
