"""The compiled pass, as tasks for a source of rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ..._config import choose_kernel, choose_screen
from ..._core import Pass, unflatten
from ..._rows import Batch, OnChunk, RowTask, Source, Task
from ..._typing import Array
from ._low_rank import LowRank, LowRankPass
from ._tails import by_missing
from ._tied import Prewhitened, TiedPass

T = TypeVar("T")

Kernel = Pass | TiedPass | LowRankPass

_EXACT_DEPTH = 20.9  # and log K more
#: For so few rows, copying the model costs more than the pass.
FEW_ROWS = 8
MOST_UNLIKELY = 256
_TABLES = ("probabilities", "scores")  # the outputs with a column for each component


def row_cost(K: int, matrix_shape: tuple[int, ...]) -> int:
    """Roughly the multiply-adds that a row takes in a pass."""
    d = matrix_shape[0]
    return K * ((8 * d if len(matrix_shape) == 1 else (d + 1) * (d + 4)) + 32)


def kernel_for(matrix_shape: tuple[int, ...]) -> str:
    return choose_kernel(matrix_shape[0], diagonal=len(matrix_shape) == 1)


class Moments(NamedTuple):
    """Sums over rows of r, r z and r z z^T (or its diagonal), z being the whitened row."""

    counts: Array  # (K,)
    first: Array  # (K, d)
    second: Array  # a matrix for each factor: components that share one are added up


class Unlikely(NamedTuple):
    """Some rows with weights, and their log densities."""

    batch: Batch
    log_density: Array

    @classmethod
    def join(cls, parts: Sequence["Unlikely"]) -> "Unlikely":
        """The least likely of them all, up to a fixed number."""
        log_density = np.concatenate([part.log_density for part in parts])
        kept = np.sort(np.argsort(log_density, kind="stable")[:MOST_UNLIKELY])
        return cls(Batch.join([part.batch for part in parts]).only(kept), log_density[kept])


class Density(NamedTuple):
    """The arguments of one pass; `_core/vectorised/pass.h` says what they mean."""

    means: Array
    whiten: Array
    offset: Array
    direction: tuple[Array, ...] | None = None
    #: A component may be left out where its log density is this far below a row's best. By
    #: default, so little is that no log density changes by 1e-9.
    depth: float | None = None
    #: Whether the rows' labels hold them to their components.
    labelled: bool = False
    background: Array | None = None
    #: For Student's t.
    df: Array | None = None
    #: With `df`: what is added to half of each squared distance.
    blur: Array | float = 0.0
    #: For factors, beside which `whiten` is that of the remainder.
    low_rank: LowRank | None = None

    @property
    def is_plain(self) -> bool:
        """Only then has it short cuts, and Hessian products."""
        return not (self.labelled or self.low_rank) and self.background is None and self.df is None

    @property
    def n_columns(self) -> int:
        """Of its tables. A background has the last."""
        return len(self.means) + (self.background is not None)

    def kernel(self, has_missing: bool) -> Pass | LowRankPass:
        """Without the short cuts of a plain one."""
        if self.low_rank:
            depth = _EXACT_DEPTH + math.log(len(self.means))
            return LowRankPass(self.means, self.whiten, self.offset, self.low_rank, depth)
        whiten = np.ascontiguousarray(self.whiten)
        arrays = kernel_for(whiten.shape[1:]), self.means, whiten, self.offset, self.direction
        df, d = self.df, self.means.shape[1]
        table = by_missing(df, d) if df is not None and has_missing else None
        tails = None if df is None else (df, table, np.zeros(len(df)) - self.blur)
        return Pass(*arrays, None, False, has_missing, self.labelled, self.background, tails)

    @property
    def row_cost(self) -> int:
        if self.low_rank:
            return self.low_rank.row_cost(self.whiten.ndim == 3)
        return row_cost(len(self.means), self.whiten.shape[1:])

    def may_be_sparse(self, source: Source) -> bool:
        shape = self.whiten.shape[1:]
        return choose_screen(len(self.means), shape, source.size_hint, moments=True) is not None

    def task(self, kind: Callable[..., T], source: Source, *arguments: object) -> T:
        """One of the tasks below, which has the short cut for a tied covariance if that pays."""
        (K, d), n_rows = self.means.shape, source.size_hint
        tied = (
            self.whiten.shape == (1, d, d)
            and self.is_plain
            and n_rows > FEW_ROWS
            and not source.has_missing
            and (K - 2) * d * d > 40 * (K + d + 8)
        )
        return kind(
            self,
            n_rows,
            source.has_missing,
            Prewhitened.of(self.means, np.ascontiguousarray(self.whiten[0])) if tied else None,
            *arguments,
        )

    def statistics_task(self, source: Source) -> Task[Array]:
        """Without the short cut for a tied covariance, so that its total needs no finishing."""
        return _Statistics(self, source.size_hint, source.has_missing, None)

    def flat_statistics(self, source: Source) -> Array:
        task = self.task(_Statistics, source)
        flat = source.total(task)
        source.vet(flat[0])
        if task.prewhitened is not None:
            task.prewhitened.finish(flat)
        return flat

    def unpacked(self, flat: Array) -> tuple[float, Moments, Array]:
        """The log-likelihood, the moments, and any further sums that the kernel has."""
        end = 1 + len(self.means) + self.means.size + self.whiten.size
        moments = Moments(*unflatten(flat[1:end], len(self.means), self.whiten.shape[1:]))
        return float(flat[0]), moments, flat[end:]

    def statistics(self, source: Source) -> tuple[float, Moments]:
        return self.unpacked(self.flat_statistics(source))[:2]

    def likelihood(self, source: Source) -> float:
        likelihood = float(source.total(self.task(_Likelihood, source)))
        source.vet(likelihood)
        return likelihood

    def rough_tables(self, source: Source) -> Kernel:
        """A pass whose tables may be rough for the components that do not matter to a row."""
        return self.task(_Task, source).kernel()

    def complete_likelihood(self, source: Source) -> tuple[float, float]:
        """The log-likelihood; and the same if each row is given to its most probable component."""
        likelihood, complete = source.total(self.task(_CompleteLikelihood, source))
        source.vet(likelihood)
        return float(likelihood), float(complete)

    def predict(self, source: Source, output: str) -> Array:
        """One of the outputs of `Pass.predict`, for every row."""
        task = (
            self.label_task(source)
            if output == "labels"
            else self.task(_Prediction, source, output)
        )
        return source.predict(task)

    def label_task(self, source: Source) -> RowTask:
        return self._replace(depth=0.0).task(_Prediction, source, "labels")

    def unlikely_rows(self, source: Source, threshold: float) -> Unlikely:
        """Rows of positive weight whose log density is below the threshold."""
        return source.gather(self.task(_UnlikelyRows, source, threshold), Unlikely.join)


@dataclass(eq=False)
class _Task:
    density: Density
    n_rows: float
    has_missing: bool
    prewhitened: Prewhitened | None

    def for_missing(self) -> Self:
        return replace(self, has_missing=True, prewhitened=None)

    @property
    def row_cost(self) -> int:
        if self.prewhitened is None:
            return self.density.row_cost
        K, d = self.prewhitened.means.shape
        return row_cost(1, (d, d)) + row_cost(K, (d,)) // 2

    def kernel(self, *, moments: bool = False, dense: bool = False) -> Kernel:
        if self.has_missing or not self.density.is_plain:
            return self.density.kernel(self.has_missing)
        means, whiten, offset, direction, depth = self.density[:5]
        K, d, prewhitened = *means.shape, self.prewhitened
        if prewhitened is not None:
            means, whiten = prewhitened.means, np.ones((1, d))
            direction = direction and prewhitened.direction(*direction)
        elif self.n_rows > FEW_ROWS:  # it may be a view of a fitted model's upper triangles
            whiten = np.ascontiguousarray(whiten)
        screen = None if dense else choose_screen(K, whiten.shape[1:], self.n_rows, moments)
        depth = _EXACT_DEPTH + math.log(K) if depth is None else depth
        if screen and prewhitened is not None and screen[1] < K:  # this dense pass is twice as fast
            screen = screen[0], screen[1] / 2
        screening = screen and (screen[0], depth, screen[1])
        name = kernel_for(whiten.shape[1:])
        inner = Pass(name, means, whiten, offset, direction, screening, prewhitened is not None)
        return inner if prewhitened is None else TiedPass(prewhitened, inner, direction is None)


class _Statistics(_Task):
    def bind(self) -> OnChunk[Array]:
        return self.kernel(moments=True).statistics


class _Likelihood(_Task):
    def bind(self) -> OnChunk[Array]:
        kernel = self.kernel()
        return lambda *batch: np.array(kernel.likelihood(*batch))


class _CompleteLikelihood(_Task):
    def bind(self) -> OnChunk[Array]:
        kernel, K = self.kernel(), self.density.n_columns
        size = max(2**16 // K, 256)

        def add_up(rows: Array, weights: Array | None, _: object) -> Array:
            weights, totals = np.ones(len(rows)) if weights is None else weights, np.zeros(2)
            for part in (slice(start, start + size) for start in range(0, len(rows), size)):
                n, counted = len(rows[part]), weights[part] > 0
                both, scores, labels = np.empty((2, n)), np.empty((n, K)), np.empty(n, np.int64)
                kernel.predict(rows[part], log_density=both[0], labels=labels, scores=scores)
                both[1] = scores[np.arange(n), labels]
                totals += both[:, counted] @ weights[part][counted]
            return totals

        return add_up


@dataclass(eq=False)
class _Prediction(_Task):
    output: str

    def empty(self, n_rows: int, block: int = 0) -> Array:
        shape = (n_rows, self.density.n_columns) if self.output in _TABLES else (n_rows,)
        return np.empty(shape, np.int64 if self.output == "labels" else np.float64)

    def bind(self) -> Callable[[Array, Array], float]:
        kernel = self.kernel(dense=self.output in _TABLES)
        return lambda rows, out: kernel.predict(rows, **{self.output: out})


@dataclass(eq=False)
class _UnlikelyRows(_Task):
    threshold: float

    def bind(self) -> OnChunk[Unlikely]:
        kernel = self.kernel()

        def search(rows: Array, weights: Array | None, labels: Array | None) -> Unlikely:
            log_density = np.empty(len(rows))
            kernel.predict(rows, log_density=log_density)
            weights = np.ones(len(rows)) if weights is None else weights
            low = (log_density < self.threshold) & (weights > 0)
            return Unlikely.join(
                [Unlikely(Batch(rows, weights, labels).only(low), log_density[low])]
            )

        return search
