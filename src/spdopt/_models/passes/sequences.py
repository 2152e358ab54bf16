"""Passes over sequences: the emissions' kernel scores the rows and adds up, and a chain assigns.

Threads take runs of whole sequences. A run is worked through in blocks, so that memory does not
grow with it: forward keeps the state at each block's start, and backward repeats most blocks.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core import LEAST_PROBABILITY, Recursions
from ..._rows import LEAST_WORK, Batch, Sequences, Source
from ..._threads import ordered_map, ordered_sum
from ..._typing import Array
from .density import Density, Purpose

_TABLE_ENTRIES = 2**17  # of a block
_KEPT_BLOCKS = 16  # the last of a run, which need not be repeated
_LEAST_ROWS = 2048  # for a thread's turn


def chain_cost(K: int) -> int:
    """Roughly what the recursions add to a row's multiply-adds."""
    return 8 * K * K + 200


class _Block(NamedTuple):
    """After the forward recursion."""

    part: slice
    batch: Batch
    marks: Array
    table: Array
    states: Array
    likelihood: float


class ChainPass:
    """`chain` is a `Chain`'s table, which takes the place of the density's weights."""

    def __init__(self, density: Density, chain: Array, source: Source) -> None:
        assert isinstance(source, Sequences)
        self.source, self.K, self.labelled = source, chain.shape[1], density.labelled
        emissions = Density(density.scorer, labelled=True, depth=np.inf)
        self.kernel = emissions.kernel(Purpose(source.has_missing, with_tables=True))
        self.recursions = Recursions(chain, chain.min() < LEAST_PROBABILITY / 2)
        self.size = max(_TABLE_ENTRIES // self.K, _LEAST_ROWS)
        share = 4 * LEAST_WORK // (density.scorer.row_cost + chain_cost(self.K))
        self.segments = source.segments(min(max(share, _LEAST_ROWS), self.size // 2))

    def _parts(self, segment: slice) -> list[slice]:
        starts = range(segment.start, segment.stop, self.size)
        return [slice(start, min(start + self.size, segment.stop)) for start in starts]

    def _emit(self, part: slice, in_logs: bool) -> tuple[Batch, Array, float]:
        """The rows, their table, and the log of the factors that it lacks."""
        batch, table = self.source.batch(part), np.empty((part.stop - part.start, self.K))
        known = batch.labels if self.labelled else None
        outputs = {"scores" if in_logs else "probabilities": table}
        if self.source.has_missing:
            outputs["log_density"] = np.empty(len(table))
        factors = self.kernel.predict(batch.rows, known=known, **outputs)
        if self.source.has_missing:  # a row with nothing observed is as likely in every state
            empty = np.isnan(batch.rows).all(axis=1)
            labels = -1 if known is None else known[empty, None]
            allowed = (labels < 0) | (labels == np.arange(self.K))
            table[empty] = np.where(allowed, 0, -np.inf) if in_logs else allowed
            factors -= outputs["log_density"][empty].sum()
        return batch, table, 0 * factors if in_logs else factors  # which a bad entry still spoils

    def _forward(self, part: slice, carry: Array) -> _Block:
        batch, table, factors = self._emit(part, self.recursions.in_logs)
        marks, states = self.source.marks(part), np.empty(table.shape)
        likelihood = factors + self.recursions.forward(marks, table, states, carry)
        return _Block(part, batch, marks, table, states, likelihood)

    def _filtered(self, segment: slice) -> Iterator[_Block]:
        carry = np.zeros((2, self.K))
        return (self._forward(part, carry) for part in self._parts(segment))

    def _smoothed(self, segment: slice) -> Iterator[tuple[_Block, Array]]:
        """From the last block to the first: each with its posteriors, and its expected counts."""
        parts, later = self._parts(segment), np.zeros((2, self.K))
        carries, kept = np.zeros((len(parts) + 1, 2, self.K)), deque[_Block](maxlen=_KEPT_BLOCKS)
        for i, part in enumerate(parts):
            carries[i + 1] = carries[i]
            kept.append(self._forward(part, carries[i + 1]))
        for part, carry in zip(parts[::-1], carries[-2::-1], strict=True):
            block = kept.pop() if kept else self._forward(part, carry)
            yield block, self.recursions.backward(block.marks, block.table, block.states, later)

    def _total(self, of_segment: Callable[[slice], float]) -> float:
        segments, source = self.segments, self.source
        total = sum(ordered_map(lambda i: of_segment(segments[i]), len(segments), source.n_threads))
        source.vet(total)
        return total

    def statistics(self) -> tuple[Array, Array]:
        """Those of `Density.statistics`, and the expected counts of the chain's table."""

        def add_up(index: int) -> Array:
            total = np.zeros(1)
            for block, counts in self._smoothed(self.segments[index]):
                flat = self.kernel.statistics(block.batch.rows, responsibilities=block.states)
                flat[0] = block.likelihood
                total = total + np.append(flat, counts)
            return total

        flat = ordered_sum(add_up, len(self.segments), self.source.n_threads)
        self.source.vet(flat[0])
        end = len(flat) - (1 + self.K) * self.K
        return flat[:end], flat[end:].reshape(-1, self.K)

    def likelihood(self) -> float:
        return self._total(lambda segment: sum(each.likelihood for each in self._filtered(segment)))

    def probabilities(self, smoothed: bool) -> tuple[float, Array]:
        """The log-likelihood; and each row's, given its whole sequence or only up to itself."""
        table = np.empty((self.source.n_rows, self.K))

        def fill(segment: slice) -> float:
            blocks = (
                (b for b, _ in self._smoothed(segment)) if smoothed else self._filtered(segment)
            )
            total = 0.0
            for block in blocks:
                table[block.part], total = block.states, total + block.likelihood
            return total

        likelihood, in_logs = self._total(fill), self.recursions.in_logs and not smoothed
        return likelihood, np.exp(table, out=table) if in_logs else table

    def last_probabilities(self) -> tuple[float, Array]:
        """The log-likelihood of the last sequences, and the last row's probabilities."""
        likelihood = 0.0
        for block in self._filtered(self.segments[-1]):
            likelihood, last = likelihood + block.likelihood, block.states[-1]
        self.source.vet(likelihood)
        return likelihood, np.exp(last) if self.recursions.in_logs else last

    def best_path(self) -> tuple[float, Array]:
        """The log of its joint density with the rows, and its states."""
        path = np.empty(self.source.n_rows, np.int64)

        def fill(segment: slice) -> float:
            before = np.empty((segment.stop - segment.start, self.K), np.uint16)
            carry, total = np.zeros((2, self.K)), 0.0
            for part in self._parts(segment):
                _, scores, spoilt = self._emit(part, in_logs=True)
                own = before[part.start - segment.start : part.stop - segment.start]
                total += spoilt + self.recursions.best_paths(
                    self.source.marks(part), scores, own, carry
                )
            self.recursions.trace_back(before, int(carry[0].argmax()), path[segment])
            return total

        return self._total(fill), path
