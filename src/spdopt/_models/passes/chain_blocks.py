"""The general pass over sequences: any kernel scores the rows and adds up, and a chain assigns.

Threads take runs of whole sequences. A run is worked through in blocks, so that memory does not
grow with it: forward keeps the state at each block's start, and backward repeats most blocks.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core import Recursions
from ..._rows import LEAST_WORK, Batch, RowSequences
from ..._threads import ordered_sum, stop_if_abandoned
from ..._typing import Array
from .general import Kernel

_TABLE_ENTRIES = 2**17  # of a block
_KEPT_BLOCKS = 16  # the last of a run, which need not be repeated
_LEAST_ROWS = 2048  # for a thread's turn


class Request(NamedTuple):
    """What a pass is to find, and where to put it. The total begins with the log-likelihood."""

    #: "forward", "smoothing" or "viterbi".
    recursion: str
    #: Whether the total goes on with the emissions' sums, and the counts of the chain's table.
    with_sums: bool = False
    probabilities: Array | None = None
    #: Of each row, given those before it.
    log_density: Array | None = None
    path: Array | None = None
    #: The filter of the last row.
    last: Array | None = None


class _Block(NamedTuple):
    """After the forward recursion."""

    part: slice
    batch: Batch
    marks: Array
    table: Array
    states: Array
    likelihood: float


class Blocks(NamedTuple):
    kernel: Kernel
    chain: Recursions
    source: RowSequences
    #: Whether the rows' labels hold them to their states.
    labelled: bool
    row_cost: int

    @property
    def _size(self) -> int:
        return max(_TABLE_ENTRIES // self.chain.K, _LEAST_ROWS)

    def total(self, request: Request) -> Array:
        size = min(max(4 * LEAST_WORK // self.row_cost, _LEAST_ROWS), self._size // 2)
        runs = self.source.segments(size)
        return ordered_sum(lambda i: self.run(runs[i], request), len(runs), self.source.n_threads)

    def run(self, rows: slice, request: Request) -> Array:
        """The total of these rows, which are whole sequences."""
        starts = range(rows.start, rows.stop, self._size)
        parts = [slice(start, min(start + self._size, rows.stop)) for start in starts]
        if request.path is not None:
            return np.array([self._best_path(parts, request.path[rows])])
        if request.recursion == "smoothing":
            return sum(
                (self._smoothed(*each, request) for each in self._backward(parts)), np.zeros(1)
            )
        carry, likelihood = np.zeros((2, self.chain.K)), 0.0
        for part in parts:
            block = self._forward(part, carry, request.log_density)
            likelihood += block.likelihood
            if request.probabilities is not None:
                request.probabilities[part] = self._plain(block.states)
        if request.last is not None and rows.stop == self.source.n_rows:
            request.last[:] = self._plain(block.states[-1])
        return np.array([likelihood])

    def _plain(self, filtered: Array) -> Array:
        return np.exp(filtered) if self.chain.in_logs else filtered

    def _emit(self, part: slice, in_logs: bool) -> tuple[Batch, Array, Array]:
        """The rows, their table, and the log of the factor that each row of it lacks."""
        stop_if_abandoned()
        batch, n = self.source.batch(part), part.stop - part.start
        table, factors = np.empty((n, self.chain.K)), np.empty(n)
        known, outputs = (
            batch.labels if self.labelled else None,
            "scores" if in_logs else "probabilities",
        )
        self.kernel.predict(batch.rows, log_density=factors, known=known, **{outputs: table})
        if self.source.has_missing:  # a row with nothing observed is as likely in every state
            empty = np.isnan(batch.rows).all(axis=1)
            labels = -1 if known is None else known[empty, None]
            allowed = (labels < 0) | (labels == np.arange(self.chain.K))
            table[empty], factors[empty] = np.where(allowed, 0, -np.inf) if in_logs else allowed, 0
        if in_logs:
            factors[np.isfinite(factors)] = 0  # so that a bad entry still spoils the likelihood
        return batch, table, factors

    def _forward(self, part: slice, carry: Array, log_density: Array | None = None) -> _Block:
        batch, table, factors = self._emit(part, self.chain.in_logs)
        marks, states = self.source.marks(part), np.empty(table.shape)
        own = None if log_density is None else log_density[part]
        likelihood = self.chain.forward(marks, table, states, carry, own) + factors.sum()
        if own is not None:
            own += factors
        return _Block(part, batch, marks, table, states, likelihood)

    def _backward(self, parts: list[slice]) -> Iterator[tuple[_Block, Array]]:
        """From the last block to the first: each with its posteriors, and its expected counts."""
        later, kept = np.zeros((2, self.chain.K)), deque[_Block](maxlen=_KEPT_BLOCKS)
        carries = np.zeros((len(parts) + 1, *later.shape))
        for i, part in enumerate(parts):
            carries[i + 1] = carries[i]
            kept.append(self._forward(part, carries[i + 1]))
        for part, carry in zip(parts[::-1], carries[-2::-1], strict=True):
            stop_if_abandoned()
            block = kept.pop() if kept else self._forward(part, carry)
            yield block, self.chain.backward(block.marks, block.table, block.states, later)

    def _smoothed(self, block: _Block, counts: Array, request: Request) -> Array:
        if request.probabilities is not None:
            request.probabilities[block.part] = block.states
        if not request.with_sums:
            return np.array([block.likelihood])
        flat = self.kernel.statistics(block.batch.rows, responsibilities=block.states)
        flat[0] = block.likelihood
        return np.append(flat, counts)

    def _best_path(self, parts: list[slice], path: Array) -> float:
        before, first = np.empty((len(path), self.chain.K), np.uint16), parts[0].start
        carry, total = np.zeros((2, self.chain.K)), 0.0
        for part in parts:
            _, scores, spoilt = self._emit(part, in_logs=True)
            own = before[part.start - first : part.stop - first]
            total += self.chain.best_paths(self.source.marks(part), scores, own, carry)
            total += spoilt.sum()
        self.chain.trace_back(before, int(carry[0].argmax()), path)
        return total
