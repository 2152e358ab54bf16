"""Where rows come from. A fit needs only sums over them, and samples of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._threads import ordered_sum, run_tasks
from .._typing import Array
from ._parameters import Density, Moments

#: The most memory that a copy of some rows may take.
COPY_BYTES = 16 * 2**20
#: Squares of larger values, divided by a small variance, would overflow.
LARGEST_VALUE = 1e100

#: Below this many multiply-adds, a pass costs less than the Python around it.
LEAST_WORK = 4_000_000

_SCAN_ROWS = 2**16
_MOST_UNLIKELY = 256
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


class Mass(NamedTuple):
    """A summary of row weights."""

    total: float
    positive_rows: int
    whole_numbers: bool

    @property
    def rows(self) -> int:
        """How many rows there are, if whole weights count as repetitions."""
        return int(self.total) if self.whole_numbers else self.positive_rows

    @property
    def epoch_rows(self) -> int:
        """Draws that make a pass of SGD. Huge counts add no information, so they are capped."""
        return min(self.rows, 64 * self.positive_rows)

    @classmethod
    def of(cls, weights: Any, first_row: int = 0) -> "Mass":
        """Check and summarise weights, a piece at a time."""
        parts = []
        for start in range(0, weights.shape[0], _SCAN_ROWS):
            piece = np.asarray(weights[start : start + _SCAN_ROWS], dtype=np.float64)
            valid = (piece >= 0) & (piece < np.inf)
            if not valid.all():
                at = int(valid.argmin())
                raise ValueError(
                    f"sample_weight[{first_row + start + at}] is {piece[at]}; weights must be "
                    "finite and not negative."
                )
            whole = bool((piece == np.floor(piece)).all() and piece.max() < 2**40)
            parts.append(cls(float(piece.sum()), int(np.count_nonzero(piece)), whole))
        return cls.join(parts)

    @classmethod
    def join(cls, parts: list["Mass"]) -> "Mass":
        return cls(
            sum(part.total for part in parts),
            sum(part.positive_rows for part in parts),
            all(part.whole_numbers for part in parts),
        )


class Unlikely(NamedTuple):
    """Some rows, their weights and their log densities."""

    rows: Array
    weights: Array
    log_density: Array

    @classmethod
    def join(cls, parts: Sequence["Unlikely"]) -> "Unlikely":
        """The least likely of them all, up to a fixed number."""
        rows, weights, log_density = map(np.concatenate, zip(*parts, strict=True))
        kept = np.sort(np.argsort(log_density, kind="stable")[:_MOST_UNLIKELY])
        return cls(rows[kept], weights[kept], log_density[kept])


class Source(ABC):
    """Weighted rows."""

    n_rows: int
    n_features: int
    #: Bytes for one entry of a sample.
    itemsize: int
    n_threads: int
    _checked = False
    _mass: Mass | None = None

    @abstractmethod
    def _weigh(self) -> Mass:
        """Check and summarise the weights. `n_rows` is known from then on."""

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

    @abstractmethod
    def total(self, method: str, density: Density) -> Any:
        """The sum over all rows of `Pass.statistics` or `Pass.likelihood`."""

    @abstractmethod
    def take(self, positions: Array) -> Array:
        """The rows at sorted positions on an axis where each is as long as its weight."""

    @abstractmethod
    def predict(self, output: str, density: Density) -> Any:
        """One of the outputs of `Pass.predict`, for every row."""

    @abstractmethod
    def unlikely_rows(self, density: Density, threshold: float) -> "Unlikely":
        """Rows of positive weight whose log density is below the threshold."""

    @abstractmethod
    def raise_for_bad_entry(self) -> None:
        """Raise a ValueError for the first entry that is not finite, if there is one."""

    def _vet(self, likelihood: float) -> None:
        """A bad entry spoils the likelihood, so checking the data takes no pass of its own."""
        if not self._checked and not np.isfinite(likelihood):
            self.raise_for_bad_entry()
        self._checked = True

    def statistics(self, density: Density) -> tuple[float, Moments]:
        likelihood, moments = density.unpack(self.total("statistics", density))
        self._vet(likelihood)
        return likelihood, moments

    def likelihood(self, density: Density) -> float:
        likelihood = float(self.total("likelihood", density))
        self._vet(likelihood)
        return likelihood

    def max_sample(self) -> int:
        return max(COPY_BYTES // (self.n_features * self.itemsize), 1)

    def sample(self, size: int, rng: np.random.Generator) -> "RowSource":
        """Unweighted rows, one from each of `size` strata of equal weight.

        Sorted input is thus sampled evenly, and whole weights give the very rows that
        repeating the data would.
        """
        if self.mass.whole_numbers and size >= self.mass.total:
            positions = np.arange(0.5, self.mass.total)
        else:
            positions = rng.random(size)
            positions += np.arange(size)
            positions *= self.mass.total / size
        rows = self.take(positions)
        if not max(float(rows.max()), -float(rows.min())) <= LARGEST_VALUE:
            self.raise_for_bad_entry()
        return RowSource(rows, n_threads=self.n_threads)


def _chunk_rows(n_rows: int, density: Density) -> int:
    """From the shape alone, so that the order of sums never depends on the threads.

    A chunk takes from a few hundred microseconds, to be worth handing to a thread, to
    about ten milliseconds, to keep threads level. A large model's chunks take up to a
    tenth of a second, as each must first pack the model, which costs as much as 100 rows.
    """
    cost = density.row_cost
    work = min(max(n_rows * cost // 32, LEAST_WORK), 150_000_000)
    rows = max(work // cost, min(2048, 1_500_000_000 // cost), 256)
    rows = min(rows, max(COPY_BYTES // (32 * density.means.shape[1]), 256))
    count = -(-n_rows // rows)
    count += count % 2 if count > 1 else 0
    return max(-(-n_rows // (256 * max(count, 1))), 1) * 256


class RowSource(Source):
    """Anything whose rows can be sliced: arrays, memory maps, HDF5 and Zarr data sets.

    Aligned float32 and float64 arrays are read in place; others a chunk at a time.
    """

    def __init__(self, X: Any, weights: Any = None, n_threads: int = 1, first_row: int = 0) -> None:
        self.X, self.weights, self.n_threads, self.first_row = X, weights, n_threads, first_row
        self.n_rows, self.n_features = map(int, X.shape)
        self.itemsize = 4 if X.dtype == np.float32 else 8

    def _weigh(self) -> Mass:
        if self.weights is None:
            return Mass(float(self.n_rows), self.n_rows, True)
        return Mass.of(self.weights, self.first_row)

    def _floats(self, rows: Any) -> Array:
        if type(rows) is not np.ndarray and (issparse(rows) or np.ma.is_masked(rows)):
            raise ValueError("X has sparse or masked blocks. Make them dense, and fill the gaps.")
        rows = np.asarray(rows)
        if rows.dtype in _FLOATS and rows.flags.aligned:
            return rows
        return rows.astype(np.float32 if self.itemsize == 4 else np.float64)

    def _weights(self, part: slice) -> Array | None:
        if self.weights is None:
            return None
        return np.require(self.weights[part], np.float64, ["C", "A", "E"])

    def _chunks(self, density: Density) -> tuple[int, Callable[[int], slice]]:
        size = _chunk_rows(self.n_rows, density)
        if not isinstance(self.X, np.ndarray):
            size = self._read_rows()
        return max(-(-self.n_rows // size), 1), lambda i: slice(i * size, (i + 1) * size)

    def _read_rows(self) -> int:
        """Rows to read at once: whole storage chunks, so that none is decoded twice."""
        rows = max(self.max_sample() // 4, 1)
        stored = getattr(self.X, "chunks", None)
        height = stored[0] if isinstance(stored, tuple) and isinstance(stored[0], int) else 1
        return max(rows // height, 1) * height if height <= 16 * rows else 16 * rows

    def total(self, method: str, density: Density) -> Any:
        function = getattr(density.bind(), method)
        count, part = self._chunks(density)
        return ordered_sum(
            lambda i: function(self._floats(self.X[part(i)]), self._weights(part(i))),
            count,
            self.n_threads,
        )

    def predict(self, output: str, density: Density) -> Array:
        kernel = density.bind()
        shape = (self.n_rows, len(density.means)) if output == "probabilities" else (self.n_rows,)
        result: Array = np.empty(shape, np.int64 if output == "labels" else np.float64)
        count, part = self._chunks(density)
        likelihoods = np.empty(count)

        def fill(i: int) -> None:
            rows = self._floats(self.X[part(i)])
            likelihoods[i] = kernel.predict(rows, **{output: result[part(i)]})

        run_tasks(fill, count, self.n_threads)
        self._vet(np.abs(likelihoods).max())
        return result

    def unlikely_rows(self, density: Density, threshold: float) -> Unlikely:
        kernel, (count, part) = density.bind(), self._chunks(density)
        found: list[Any] = [None] * count

        def search(i: int) -> None:
            rows, weights = self._floats(self.X[part(i)]), self._weights(part(i))
            log_density = np.empty(len(rows))
            kernel.predict(rows, log_density)
            low = log_density < threshold
            at = np.flatnonzero(low if weights is None else low & (weights > 0))
            chosen = np.ones(len(at)) if weights is None else weights[at]
            found[i] = Unlikely.join([Unlikely(rows[at], chosen, log_density[at])])

        run_tasks(search, count, self.n_threads)
        return Unlikely.join(found)

    def _indices(self, positions: Array) -> Array:
        if self.weights is None:
            return np.minimum(positions.astype(np.int64), self.n_rows - 1)
        indices = np.empty(len(positions), np.int64)
        done, before = 0, 0.0
        for start in range(0, self.n_rows, _SCAN_ROWS):
            ends = before + np.cumsum(self.weights[start : start + _SCAN_ROWS], dtype=np.float64)
            stop = max(int(np.searchsorted(positions, ends[-1])), done)
            indices[done:stop] = start + np.searchsorted(ends, positions[done:stop], side="right")
            if ends[-1] > before:  # positions that rounding put past the end go to this row
                last = start + int(np.searchsorted(ends, ends[-1]))
            done, before = stop, ends[-1]
        indices[done:] = last
        return indices

    def take(self, positions: Array) -> Array:
        indices = self._indices(positions)
        if isinstance(self.X, np.ndarray):
            X = np.asarray(self.X)
            # `take` is the faster, but copies all of an array that is not plainly C-ordered.
            plain = X.flags.c_contiguous and X.flags.aligned
            return np.ascontiguousarray(self._floats(X.take(indices, 0) if plain else X[indices]))
        size = self._read_rows()
        groups = np.split(indices, np.flatnonzero(np.diff(indices // size)) + 1)
        pieces = (self._floats(self.X[int(g[0]) : int(g[-1]) + 1])[g - g[0]] for g in groups)
        return np.concatenate(list(pieces))

    def raise_for_bad_entry(self) -> None:
        size = self._read_rows()
        for start in range(0, self.n_rows, size):
            part = slice(start, start + size)
            rows = self._floats(self.X[part])
            valid = np.abs(rows) <= np.float64(LARGEST_VALUE)
            weights = self._weights(part)
            if weights is not None:
                valid |= np.isfinite(rows) & (weights == 0)[:, None]
            if not valid.all():
                i, j = np.unravel_index(valid.argmin(), valid.shape)
                raise ValueError(_describe_entry(rows[i, j], self.first_row + start + i, j))


def _describe_entry(value: float, row: Any, column: Any) -> str:
    place = f"at row {row}, column {column}"
    if np.isfinite(value):
        return f"X contains {value:g} {place}, too large to square. Rescale the data."
    return (
        f"X contains {'NaN' if np.isnan(value) else 'infinity'} {place}. Drop or impute such "
        "entries, for instance with sklearn.impute.SimpleImputer."
    )
