"""The arguments of one pass, and the tasks that run it on a source of rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..._config import forced_pass
from ..._rows import Batch, OnChunk, RowTask, Source, slices
from ..._typing import Array
from .general import GeneralPass, Kernel, Stages

T = TypeVar("T")

_EXACT_DEPTH = 20.9  # and log K more
MOST_UNLIKELY = 256
_TABLES = ("probabilities", "scores")  # the outputs with a column for each component


def table_parts(n_rows: int, n_columns: int) -> list[slice]:
    """Runs of rows whose table stays in the cache."""
    return slices(n_rows, max(2**16 // n_columns, 256))


class Purpose(NamedTuple):
    """What a kernel is wanted for, which decides its short cuts."""

    has_missing: bool
    n_rows: float = np.inf
    with_sums: bool = False
    #: Whether scores must be accurate even for the components that do not matter to a row.
    with_tables: bool = False


class Scorer(ABC):
    """Emissions that are ready for a pass. It is picklable, as it travels to workers."""

    #: The constant in each component's log density.
    offset: Array

    @property
    @abstractmethod
    def row_cost(self) -> int:
        """Roughly the multiply-adds that a row takes."""

    @abstractmethod
    def stages(self, density: "Density", purpose: Purpose) -> Stages:
        """Those of the general pass. The scores include `density.offset`."""

    def fused(self, density: "Density", purpose: Purpose) -> Kernel | None:
        """A short cut for the general pass, if it has one."""
        return None

    def suited(self, density: "Density", source: Source) -> "Scorer":
        """The same scores in the form that is fastest on this source. Its sums need `finish`."""
        return self

    def finish(self, flat: Array) -> None:  # noqa: B027
        """Complete the total of a pass's statistics, in place."""

    def may_be_sparse(self, source: Source) -> bool:
        """Whether its sums may leave out what lies below the density's depth."""
        return False

    def em_weights(self, scores: Array, offset: Array, components: Array) -> Array | float:
        """Each row's weight in the M-step of the given component, from a table of scores."""
        return 1.0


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
    """That of a row by itself. `_core/vectorised/pass.h` has the formulas."""

    scorer: Scorer
    log_weights: Array | float = 0.0
    background: Array | None = None
    #: Whether the rows' labels hold them to their components.
    labelled: bool = False
    #: A component may be left out where its score is this far below a row's best.
    depth: float | None = None

    @property
    def offset(self) -> Array:
        return self.scorer.offset + self.log_weights

    @property
    def cut(self) -> float:
        """`depth`; or by default one at which no log density changes by 1e-9."""
        return _EXACT_DEPTH + math.log(self.n_columns) if self.depth is None else self.depth

    @property
    def n_columns(self) -> int:
        """Of its tables. A background has the last."""
        return len(self.scorer.offset) + (0 if self.background is None else 1)

    def kernel(self, purpose: Purpose) -> Kernel:
        scorer = self.scorer
        fused = None if forced_pass() == "general" else scorer.fused(self, purpose)
        if fused is not None:
            return fused
        stages, K = scorer.stages(self, purpose), len(scorer.offset)
        return GeneralPass(stages, K, self.background, self.labelled, purpose.has_missing)

    def suited(self, source: Source) -> "Density":
        scorer = self.scorer.suited(self, source)
        return self if scorer is self.scorer else self._replace(scorer=scorer)

    def statistics(self, source: Source) -> Array:
        """The log-likelihood, and then the emissions' flat sums."""
        density = self.suited(source)
        flat = source.total(KernelTask(density, source.size_hint, _statistics, with_sums=True))
        source.vet(flat[0])
        density.scorer.finish(flat)
        return flat

    def likelihood(self, source: Source) -> float:
        task = KernelTask(self.suited(source), source.size_hint, _likelihood)
        source.vet(likelihood := float(source.total(task)))
        return likelihood

    def complete_likelihood(self, source: Source) -> tuple[float, float]:
        """The log-likelihood; and the same if each row is given to its most probable component."""
        add_up = partial(_both_likelihoods, self.n_columns)
        likelihood, complete = source.total(
            KernelTask(self.suited(source), source.size_hint, add_up)
        )
        source.vet(likelihood)
        return float(likelihood), float(complete)

    def prediction_task(self, source: Source, output: str) -> RowTask:
        """For one of the outputs of `Kernel.predict`."""
        density = self._replace(depth=0.0) if output == "labels" else self
        return _Prediction(density.suited(source), source.size_hint, output)

    def predict(self, source: Source, output: str) -> Array:
        return source.predict(self.prediction_task(source, output))

    def unlikely_rows(self, source: Source, threshold: float) -> Unlikely:
        """Rows of positive weight whose log density is below the threshold."""
        task = KernelTask(self.suited(source), source.size_hint, partial(_unlikely, threshold))
        return source.gather(task, Unlikely.join)


@dataclass(eq=False)
class _Task:
    density: Density
    n_rows: float

    @property
    def row_cost(self) -> int:
        return self.density.scorer.row_cost


@dataclass(eq=False)
class KernelTask(_Task, Generic[T]):
    """Its function takes the density's kernel, and then a chunk's rows, weights and labels."""

    function: Callable[[Kernel, Array, Array | None, Array | None], T]
    with_sums: bool = False
    with_tables: bool = False

    def bind(self, has_missing: bool) -> OnChunk[T]:
        purpose = Purpose(has_missing, self.n_rows, self.with_sums, self.with_tables)
        return partial(self.function, self.density.kernel(purpose))


@dataclass(eq=False)
class _Prediction(_Task):
    output: str

    def empty(self, n_rows: int, block: int = 0) -> Array:
        shape = (n_rows, self.density.n_columns) if self.output in _TABLES else (n_rows,)
        return np.empty(shape, np.int64 if self.output == "labels" else np.float64)

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        purpose = Purpose(has_missing, self.n_rows, with_tables=self.output in _TABLES)
        kernel = self.density.kernel(purpose)
        return lambda rows, out: kernel.predict(rows, **{self.output: out})


def _statistics(kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None) -> Array:
    return kernel.statistics(rows, weights, labels)


def _likelihood(kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None) -> Array:
    return np.array(kernel.likelihood(rows, weights, labels))


def _both_likelihoods(
    K: int, kernel: Kernel, rows: Array, weights: Array | None, labels: object
) -> Array:
    weights, totals = np.ones(len(rows)) if weights is None else weights, np.zeros(2)
    for part in table_parts(len(rows), K):
        n, counted = len(rows[part]), weights[part] > 0
        both, scores, best = np.empty((2, n)), np.empty((n, K)), np.empty(n, np.int64)
        kernel.predict(rows[part], log_density=both[0], labels=best, scores=scores)
        both[1] = scores[np.arange(n), best]
        totals += both[:, counted] @ weights[part][counted]
    return totals


def _unlikely(
    threshold: float, kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None
) -> Unlikely:
    log_density = np.empty(len(rows))
    kernel.predict(rows, log_density=log_density)
    weights = np.ones(len(rows)) if weights is None else weights
    low = (log_density < threshold) & (weights > 0)
    return Unlikely.join([Unlikely(Batch(rows, weights, labels).only(low), log_density[low])])
