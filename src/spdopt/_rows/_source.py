"""What every container of rows offers, and the tasks that it runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._typing import Array
from ._mass import Mass
from ._missing import count_missing
from ._side import Batch, OnChunk

#: The most memory that a copy of some rows may take.
COPY_BYTES = 16 * 2**20
#: Squares of larger values, divided by a small variance, would overflow.
LARGEST_VALUE = 1e100
#: Below this many multiply-adds, a pass costs less than the Python around it.
LEAST_WORK = 4_000_000
_MOST_REDRAWS = 16

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Task(Protocol[T_co]):
    """Work on a chunk of rows. Small and picklable: this is what travels to workers."""

    @property
    def row_cost(self) -> int:
        """Roughly the multiply-adds that a row takes. It decides the size of a chunk."""

    def bind(self, has_missing: bool) -> OnChunk[T_co]:
        """Several threads call the function at once."""


class ChunkTask(NamedTuple, Generic[T]):
    """One whose function needs nothing made ready."""

    function: OnChunk[T]
    row_cost: int

    def bind(self, has_missing: bool) -> OnChunk[T]:
        return self.function


class RowTask(Protocol):
    """Work with an output for each row."""

    @property
    def row_cost(self) -> int: ...

    def empty(self, n_rows: int, block: int = 0) -> Array:
        """Room for the output. A random task puts its noise there, which differs by the block."""

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        """The function that fills the output from the rows, and returns a number to `vet`."""


def _copy(rows: Array, weights: Array | None, labels: Array | None) -> Batch:
    """A chunk's rows of positive weight."""
    weights = np.ones(len(rows)) if weights is None else weights
    return Batch(np.ascontiguousarray(rows), weights, labels).only(weights > 0)


class MissingEntryError(ValueError):
    """A NaN, where none was expected."""


class Source(ABC):
    """Weighted rows. Chunks follow from the shape alone, so threads change no bit."""

    n_rows: int
    #: The same where that is known without reading anything, and else infinity.
    size_hint: float = np.inf
    n_features: int
    #: Bytes for one entry of a sample.
    itemsize: int
    n_threads: int
    #: Whether several threads may run passes at once.
    in_memory = False
    #: Whether NaN and masks may mark missing entries; and whether some are known to.
    allow_nan = has_missing = False
    #: How many labels the rows may have; 0 if there is no such column.
    n_labels = 0
    _empty_weight: float | None = None
    _kept_rows: Batch | None = None
    _checked = _skips_weightless = False
    _mass: Mass | None = None

    @abstractmethod
    def _weigh(self) -> Mass:
        """Check and summarise the side columns. `n_rows` is known from then on."""

    @property
    def mass(self) -> Mass:
        if self._mass is None:
            mass = self._weigh()
            if mass.total == 0:
                raise ValueError("sample_weight is zero for every row; some must be positive.")
            if not 1e-150 < mass.total < 1e150:
                raise ValueError(f"sample_weight sums to {mass.total:g}. Rescale it towards 1.")
            self._mass = mass
        return self._mass

    @property
    def weight(self) -> float:
        """Of the rows that have something observed. The others count for nothing."""
        if not self.has_missing:
            return self.mass.total
        self.look_for_missing()
        weight = self.mass.total - (self._empty_weight or 0.0)
        if not weight > 1e-12 * self.mass.total:
            raise ValueError("X has no observed entry in any row of positive weight.")
        return weight

    def look_for_missing(self) -> None:
        """If they are allowed. It takes a quick pass."""
        if self.allow_nan and self._empty_weight is None:
            task = ChunkTask(count_missing, self.n_features)
            chunks, self._empty_weight = map(float, self.total(task))
            self.has_missing |= chunks > 0

    def retry_with_missing(self, work: Callable[[], T]) -> T:
        """Do work that assumes complete rows; and if they are not and need not be, do it again."""
        try:
            return work()
        except MissingEntryError:
            if not self.allow_nan or self.has_missing:
                raise
        self.has_missing = True
        return work()

    @abstractmethod
    def total(self, task: Task[Array]) -> Array:
        """The sum of the chunks' results, added in a fixed order."""

    @abstractmethod
    def gather(self, task: Task[T], join: Callable[[Sequence[T]], T]) -> T:
        """The chunks' results, joined in their order. `join` may be applied in stages."""

    @abstractmethod
    def predict(self, task: RowTask) -> Array:
        """The output for every row. It is lazy if the rows are."""

    @abstractmethod
    def relabelled(self, task: RowTask) -> Array:
        """The rows' own labels; and where they have none, those that the task predicts."""

    @abstractmethod
    def take(self, positions: Array) -> Batch:
        """The rows at sorted positions on an axis where each is as long as its weight."""

    def sample(self, size: int, rng: np.random.Generator) -> "Source":
        """As `draw`, with the rows' labels. It is in memory."""
        return self.holding(self._drawn(size, rng))

    @abstractmethod
    def only(self, columns: Array) -> Self:
        """The same rows, with only these columns. Nothing is copied."""

    @abstractmethod
    def derived(
        self, weights_of: OnChunk[Array], rows_of: OnChunk[Array] | None = None
    ) -> "Source":
        """With the weights, and any rows, that these functions make of each chunk as it is read.

        It has no labels, and its tasks do not see the rows of weight zero.
        """

    def gathered(self) -> "Source":
        """With the rows that count in memory, if they are few enough for that."""
        if self.in_memory or self.mass.positive_rows > self.max_sample():
            return self
        return self.holding(self.weighted_rows())

    @abstractmethod
    def holding(self, batch: Batch) -> "Source":
        """Some of its rows that have something observed, in memory."""

    @abstractmethod
    def raise_for_bad_entry(self) -> None:
        """Raise a ValueError for the first entry that is not finite, if there is one."""

    def vet(self, witness: float) -> None:
        """Check the data without a pass of its own, by a number that any bad entry spoils."""
        if not self._checked and not math.isfinite(witness):
            self.raise_for_bad_entry()
        self._checked = True

    def max_sample(self) -> int:
        return max(COPY_BYTES // (self.n_features * self.itemsize), 1)

    def draw(self, size: int, rng: np.random.Generator | int) -> Array:
        """Unweighted rows, one from each of `size` strata of equal weight.

        Sorted input is thus sampled evenly, and integer weights give the very rows that
        repeating the data would.
        """
        return self._drawn(size, rng).rows

    def _drawn(self, size: int, rng: np.random.Generator | int) -> Batch:
        if self.has_missing:  # so that about as many remain without the empty ones
            size = math.ceil(size * min(self.mass.total / self.weight, _MOST_REDRAWS))
        if self.mass.integral and size >= self.mass.total:
            return self._all_rows()
        positions = np.random.default_rng(rng).random(size)
        positions += np.arange(size)
        positions *= self.mass.total / size
        return self._vetted(self.take(positions))

    def _all_rows(self) -> Batch:
        """Each as often as its integer weight says. They are kept, as a fit asks several times."""
        if self._kept_rows is None:
            self._kept_rows = self._vetted(self.take(np.arange(0.5, self.mass.total)))
        return self._kept_rows

    def weighted_rows(self) -> Batch:
        """All rows that count, with weights: for a source that is known to be small."""
        return self._vetted(self.gather(ChunkTask(_copy, self.n_features), Batch.join))

    def _vetted(self, batch: Batch) -> Batch:
        """Those of the rows that have something observed."""
        rows = batch.rows
        if not self.has_missing:
            if not max(float(rows.max()), -float(rows.min())) <= LARGEST_VALUE:
                self.raise_for_bad_entry()
            return batch
        kept = np.asarray(~np.isnan(rows).all(axis=1))
        if not kept.any():
            raise ValueError("Nearly all rows of X have nothing observed. Drop those rows.")
        if (np.abs(rows) > np.float64(LARGEST_VALUE)).any():
            self.raise_for_bad_entry()
        return batch.only(kept)
