"""Passes over sequences, in which a Markov chain takes the place of a mixture's weights."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._config import choose_chain_kernel
from ..._core import Pass, Recursions
from ..._rows import RowSequences, Sequences, Source
from ..._typing import Array
from .chain_blocks import Blocks, Request
from .chain_panels import PanelPass
from .density import Density, Purpose


def chain_cost(K: int) -> int:
    """Roughly what the recursions add to a row's multiply-adds."""
    return 4 * K * K + 32 * K


class _Result(NamedTuple):
    total: Array
    output: Array

    @classmethod
    def join(cls, parts: Sequence["_Result"]) -> "_Result":
        totals, outputs = zip(*parts, strict=True)
        return cls(np.sum(totals, axis=0), np.concatenate(outputs))


def _request(recursion: str, output: str | None, n_rows: int, K: int) -> tuple[Request, Array]:
    """With room for that output."""
    shapes = {
        "probabilities": (n_rows, K),
        "log_density": (n_rows,),
        "path": (n_rows,),
        "last": (1, K),
    }
    if output not in shapes:
        return Request(recursion, with_sums=output == "sums"), np.empty(0)
    room = np.empty(shapes[output], np.int64 if output == "path" else np.float64)
    return Request(recursion, False, **{output: room}), room


def _run(
    density: Density, table: Array, recursion: str, output: str | None, source: RowSequences
) -> _Result:
    chain, kernel, K = Recursions(table), choose_chain_kernel(), table.shape[1]
    if kernel and chain.may_leak and recursion == "forward":
        # Only the way back shows whether the panels leak, and it cannot show that for a filter.
        if output:
            kernel = None
        else:
            recursion = "smoothing"
    request, room = _request(recursion, output, source.n_rows, K)
    emissions = Density(density.scorer, labelled=True, depth=np.inf)
    scorer = emissions.kernel(Purpose(source.has_missing, with_tables=True))
    general = Blocks(
        scorer, chain, source, density.labelled, density.scorer.row_cost + chain_cost(K)
    )
    if kernel and isinstance(scorer, Pass):
        total = PanelPass(kernel, general, request).total()
    else:
        total = general.total(request)
    source.vet(total[0])
    return _Result(total, room)


class ChainPass(NamedTuple):
    density: Density
    #: A `Chain`'s.
    table: Array
    source: Source

    def _result(self, recursion: str, output: str | None = None) -> tuple[float, Array]:
        total, room = self._total(recursion, output)
        return float(total[0]), room

    def _total(self, recursion: str, output: str | None = None) -> _Result:
        assert isinstance(self.source, Sequences)
        work = partial(_run, self.density, self.table, recursion, output)
        return self.source.over_blocks(work, _Result.join)

    def statistics(self) -> tuple[Array, Array]:
        """Those of `Density.statistics`, and the expected counts of the chain's table."""
        flat = self._total("smoothing", "sums").total
        return flat[: -self.table.size], flat[-self.table.size :].reshape(self.table.shape)

    def likelihood(self) -> float:
        return self._result("forward")[0]

    def steps(self) -> tuple[float, Array]:
        """The log-likelihood; and each row's log density, given those before it."""
        return self._result("forward", "log_density")

    def probabilities(self, smoothed: bool) -> tuple[float, Array]:
        """The log-likelihood; and each row's, given its whole sequence or only up to itself."""
        return self._result("smoothing" if smoothed else "forward", "probabilities")

    def last_probabilities(self) -> tuple[float, Array]:
        """The log-likelihood, and the last row's probabilities."""
        likelihood, lasts = self._result("forward", "last")
        return likelihood, lasts[-1]

    def best_path(self) -> tuple[float, Array]:
        """The log of its joint density with the rows, and its states."""
        return self._result("viterbi", "path")
