"""The arguments of one pass, and the tasks that run it on a source of rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._config import forced_pass
from ..._rows import Batch, OnChunk, RowTask, Source, Task
from ..._typing import Array
from .general import GeneralPass, Kernel, Stages

_EXACT_DEPTH = 20.9  # and log K more
MOST_UNLIKELY = 256
_TABLES = ("probabilities", "scores")  # the outputs with a column for each component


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

    def statistics_task(self, source: Source) -> Task[Array]:
        return _Statistics(self, source.has_missing, source.size_hint)

    def statistics(self, source: Source) -> Array:
        """The log-likelihood, and then the emissions' flat sums."""
        density = self.suited(source)
        flat = source.total(density.statistics_task(source))
        source.vet(flat[0])
        density.scorer.finish(flat)
        return flat

    def likelihood(self, source: Source) -> float:
        task = _Likelihood(self.suited(source), source.has_missing, source.size_hint)
        source.vet(likelihood := float(source.total(task)))
        return likelihood

    def complete_likelihood(self, source: Source) -> tuple[float, float]:
        """The log-likelihood; and the same if each row is given to its most probable component."""
        task = _CompleteLikelihood(self.suited(source), source.has_missing, source.size_hint)
        likelihood, complete = source.total(task)
        source.vet(likelihood)
        return float(likelihood), float(complete)

    def prediction_task(self, source: Source, output: str) -> RowTask:
        """For one of the outputs of `Kernel.predict`."""
        density = self._replace(depth=0.0) if output == "labels" else self
        return _Prediction(density.suited(source), source.has_missing, source.size_hint, output)

    def predict(self, source: Source, output: str) -> Array:
        return source.predict(self.prediction_task(source, output))

    def unlikely_rows(self, source: Source, threshold: float) -> Unlikely:
        """Rows of positive weight whose log density is below the threshold."""
        task = _UnlikelyRows(self.suited(source), source.has_missing, source.size_hint, threshold)
        return source.gather(task, Unlikely.join)


@dataclass(eq=False)
class _Task:
    density: Density
    has_missing: bool
    n_rows: float

    def for_missing(self) -> Self:
        return replace(self, has_missing=True)

    @property
    def row_cost(self) -> int:
        return self.density.scorer.row_cost

    def kernel(self, *, with_sums: bool = False, with_tables: bool = False) -> Kernel:
        return self.density.kernel(Purpose(self.has_missing, self.n_rows, with_sums, with_tables))


class _Statistics(_Task):
    def bind(self) -> OnChunk[Array]:
        return self.kernel(with_sums=True).statistics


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
        kernel = self.kernel(with_tables=self.output in _TABLES)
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
            found = Unlikely(Batch(rows, weights, labels).only(low), log_density[low])
            return Unlikely.join([found])

        return search
