"""The compiled pass, as tasks for a source of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._config import choose_kernel
from ..._core import Pass
from ..._rows import Source
from ..._typing import Array

_MOST_UNLIKELY = 256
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


class Density(NamedTuple):
    """The arguments of one pass; `_core/pass.h` says what they mean."""

    means: Array
    whiten: Array
    offset: Array
    direction: tuple[Array, Array, Array] | None = None

    @property
    def row_cost(self) -> int:
        return row_cost(len(self.means), self.whiten.shape[1:])

    def bind(self) -> Pass:
        return Pass(kernel_for(self.whiten.shape[1:]), *self)

    def flat_statistics(self, source: Source) -> Array:
        flat = source.total(_Statistics(self))
        source.vet(flat[0])
        return flat

    def statistics(self, source: Source) -> tuple[float, Moments]:
        """The log-likelihood and the moments."""
        flat, (K, d) = self.flat_statistics(source), self.means.shape
        edge = 1 + K + K * d
        second = flat[edge:].reshape(self.whiten.shape)
        return float(flat[0]), Moments(flat[1 : 1 + K], flat[1 + K : edge].reshape(K, d), second)

    def likelihood(self, source: Source) -> float:
        likelihood = float(source.total(_Likelihood(self)))
        source.vet(likelihood)
        return likelihood

    def complete_likelihood(self, source: Source) -> tuple[float, float]:
        """The log-likelihood; and the same if each row is given to its most probable component."""
        likelihood, complete = source.total(_CompleteLikelihood(self))
        source.vet(likelihood)
        return float(likelihood), float(complete)

    def predict(self, source: Source, output: str) -> Array:
        """One of the outputs of `Pass.predict`, for every row."""
        return source.predict(_Prediction(self, output))

    def unlikely_rows(self, source: Source, threshold: float) -> Unlikely:
        """Rows of positive weight whose log density is below the threshold."""
        return source.gather(_UnlikelyRows(self, threshold), Unlikely.join)


@dataclass(frozen=True, eq=False)
class _Task:
    density: Density

    @property
    def row_cost(self) -> int:
        return self.density.row_cost


class _Statistics(_Task):
    def bind(self) -> Callable[[Array, Array | None], Array]:
        return self.density.bind().statistics


class _Likelihood(_Task):
    def bind(self) -> Callable[[Array, Array | None], Array]:
        kernel = self.density.bind()
        return lambda rows, weights: np.array(kernel.likelihood(rows, weights))


class _CompleteLikelihood(_Task):
    def bind(self) -> Callable[[Array, Array | None], Array]:
        kernel, K = self.density.bind(), len(self.density.means)
        size = max(2**16 // K, 256)

        def add_up(rows: Array, weights: Array | None) -> Array:
            weights, totals = np.ones(len(rows)) if weights is None else weights, np.zeros(2)
            for part in (slice(start, start + size) for start in range(0, len(rows), size)):
                n, counted = len(rows[part]), weights[part] > 0
                both, scores, labels = np.empty((2, n)), np.empty((n, K)), np.empty(n, np.int64)
                kernel.predict(rows[part], both[0], labels=labels, scores=scores)
                both[1] = scores[np.arange(n), labels]
                totals += both[:, counted] @ weights[part][counted]
            return totals

        return add_up


@dataclass(frozen=True, eq=False)
class _Prediction(_Task):
    output: str

    def empty(self, n_rows: int) -> Array:
        shape = (n_rows, len(self.density.means)) if self.output in _TABLES else (n_rows,)
        return np.empty(shape, np.int64 if self.output == "labels" else np.float64)

    def bind(self) -> Callable[[Array, Array], float]:
        kernel = self.density.bind()
        return lambda rows, out: kernel.predict(rows, **{self.output: out})


@dataclass(frozen=True, eq=False)
class _UnlikelyRows(_Task):
    threshold: float

    def bind(self) -> Callable[[Array, Array | None], Unlikely]:
        kernel = self.density.bind()

        def search(rows: Array, weights: Array | None) -> Unlikely:
            log_density = np.empty(len(rows))
            kernel.predict(rows, log_density)
            low = log_density < self.threshold
            at = np.flatnonzero(low if weights is None else low & (weights > 0))
            chosen = np.ones(len(at)) if weights is None else weights[at]
            return Unlikely.join([Unlikely(rows[at], chosen, log_density[at])])

        return search
