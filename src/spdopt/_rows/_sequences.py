"""Rows whose order matters: sequences, one after the other."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ._side import Batch
from ._sliced import RowSource
from ._source import Source, T

_BEGINS, _CUT = 1, 2  # a row's marks; 0 if it follows the row before
_PIECE = 256  # rows. Shorter pieces sample more evenly, and longer ones show slower changes.


def edges_of(lengths: ArrayLike | None, n_rows: int) -> Array:
    if lengths is None:
        return np.array([0, n_rows])
    sizes = np.asarray(lengths)
    if sizes.dtype.kind == "O":
        sizes = np.array(sizes.tolist())
    sizes = np.atleast_1d(sizes.squeeze())
    if sizes.ndim != 1 or not sizes.size or sizes.dtype.kind not in "iuf":
        raise ValueError(
            "lengths must be a list of whole numbers, one for each sequence; got shape "
            f"{sizes.shape} and dtype {sizes.dtype}."
        )
    valid = (sizes >= 0) & (sizes <= n_rows) & (sizes == sizes.round())
    if not valid.all():
        raise ValueError(
            f"lengths[{valid.argmin()}] is {sizes[valid.argmin()]}; each must be a whole number "
            f"from 0 to the {n_rows} rows of X."
        )
    sizes = sizes[sizes > 0]  # an empty sequence says nothing
    edges = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=edges[1:])
    if edges[-1] != n_rows:
        raise ValueError(f"lengths sum to {edges[-1]}, but X has {n_rows} rows.")
    return edges


class Sequences(Source):
    """Unweighted rows. A sample of them is pieces of the sequences, so it keeps their order."""

    #: Where each sequence begins, and where the last ends.
    edges: Array
    #: The same rows, whose samples are single rows.
    unordered: Source
    #: For a sample: whether each was cut from the middle of one.
    is_cut: Array | None = None

    def _take_after(self, rows: Source) -> None:
        self.allow_nan, self.has_missing = rows.allow_nan, rows.has_missing
        self.n_labels, self._empty_weight = rows.n_labels, rows._empty_weight
        #: What one pass leaves for the next. Samples share it.
        self.work_space: list[Array] = []

    @abstractmethod
    def over_blocks(
        self, work: Callable[["RowSequences"], T], join: Callable[[Sequence[T]], T]
    ) -> T:
        """Do the work on runs of whole sequences, where they lie, and join its results in order."""

    @abstractmethod
    def _all(self) -> "RowSequences":
        """As a sample."""

    def _pieces(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Those that hold so many evenly drawn rows: their first rows, lengths and `is_cut`."""
        rows = ((np.arange(count) + rng.random(count)) * (self.n_rows / count)).astype(np.int64)
        owners = self.edges[:-1].searchsorted(rows, side="right") - 1
        firsts, at = np.unique(rows - (rows - self.edges[owners]) % _PIECE, return_index=True)
        owners = owners[at]
        is_cut = (firsts > self.edges[owners]) | (self.is_cut is not None and self.is_cut[owners])
        return firsts, np.minimum(self.edges[owners + 1] - firsts, _PIECE), is_cut

    def _holding(self, batch: Batch, lengths: Array, is_cut: Array) -> "RowSequences":
        some = RowSequences(RowSource.like(self, *batch), lengths)
        some.is_cut, some._empty_weight, some.work_space = is_cut, None, self.work_space
        self._vetted(batch)
        return some

    def sample(self, size: int, rng: np.random.Generator) -> RowSource:
        if size >= self.n_rows:
            return self._all()
        usual = self._pieces(-(-size // _PIECE), rng)[1].mean()
        return self._cut(*self._pieces(int(np.ceil(size / usual)), rng))

    def _cut(self, firsts: Array, lengths: Array, is_cut: Array) -> "RowSequences":
        rows = np.arange(lengths.sum()) + np.repeat(firsts - (lengths.cumsum() - lengths), lengths)
        return self._holding(self.take(rows + 0.5), lengths, is_cut)

    def whole(self, size: int, rng: np.random.Generator) -> "RowSequences":
        """A sample of whole sequences, of at least about so many rows."""
        count = len(self.edges) - 1
        chosen = np.sort(rng.choice(count, min(-(-size * count // self.n_rows), count), False))
        firsts, lengths = self.edges[chosen], self.edges[chosen + 1] - self.edges[chosen]
        if isinstance(self, RowSequences) and (
            len(chosen) == count or lengths.sum() > self.max_sample()
        ):
            return self  # which copies nothing
        return self._cut(firsts, lengths, np.zeros(len(chosen), bool))

    def _cuts(self) -> Array:
        return np.zeros(len(self.edges) - 1, bool) if self.is_cut is None else self.is_cut


class RowSequences(Sequences, RowSource):
    def __init__(self, rows: RowSource, lengths: ArrayLike | None) -> None:
        RowSource.__init__(self, rows.X, None, rows.n_threads, rows.first_row)
        self._take_after(rows)
        self.edges, self.unordered, self.labels = edges_of(lengths, rows.n_rows), rows, rows.labels

    def over_blocks(
        self, work: Callable[["RowSequences"], T], join: Callable[[Sequence[T]], T]
    ) -> T:
        return work(self)

    def _all(self) -> "RowSequences":
        self._vetted(self.arrays())
        return self

    def marks(self, part: slice) -> Array:
        """As recursions.h has them."""
        marks = np.zeros(part.stop - part.start, np.uint8)
        own = slice(*self.edges.searchsorted([part.start, part.stop]))
        kinds = _BEGINS if self.is_cut is None else np.where(self.is_cut[own], _CUT, _BEGINS)
        marks[self.edges[own] - part.start] = kinds
        return marks

    def segments(self, size: int) -> list[slice]:
        """Runs of whole sequences, of about this many rows unless a sequence is longer."""
        places = self.edges.searchsorted(np.arange(0, self.n_rows, size), side="right") - 1
        edges = [*np.unique(self.edges[places]).tolist(), self.n_rows]
        return [slice(*pair) for pair in pairwise(edges)]

    def without(self, dropped: Array) -> RowSource:
        """The rows on either side of a dropped one become neighbours."""
        lengths = np.add.reduceat(~dropped, self.edges[:-1])
        kept = self.arrays().only(~dropped)
        return self._holding(kept, lengths[lengths > 0], self._cuts()[lengths > 0])

    def exchanged(self, kept: Array, others: Batch, share: float) -> RowSource:
        """No row can leave its sequence or change its weight, so the others are one more piece."""
        lengths = np.append(np.diff(self.edges), len(others.rows))
        batch = Batch.join([self.arrays(), others._replace(weights=None)])
        return self._holding(batch, lengths, np.append(self._cuts(), True))
