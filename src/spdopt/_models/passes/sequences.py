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


def _room_for(output: str | None, n_rows: int, K: int) -> Array:
    if output == "path":
        return np.empty(n_rows, np.int64)
    shapes = {"probabilities": (n_rows, K), "log_density": (n_rows,), "last": (1, K), None: (0,)}
    return np.empty(shapes[output])


def _run(
    density: Density, table: Array, request: Request, output: str | None, source: RowSequences
) -> _Result:
    """`output` names a field of the request, which is given room here."""
    chain, K = Recursions(table), table.shape[1]
    room = _room_for(output, source.n_rows, K)
    if output is not None:
        request = request._replace(**{output: room})
    emissions = Density(density.scorer, labelled=True, depth=np.inf)
    scorer = emissions.kernel(Purpose(source.has_missing, with_tables=True))
    general = Blocks(
        scorer, chain, source, density.labelled, density.scorer.row_cost + chain_cost(K)
    )
    kernel = choose_chain_kernel() if isinstance(scorer, Pass) else None
    # Only the way back shows whether a chain leaks, and it cannot show that for a filter.
    if kernel and chain.may_leak and request.recursion == "forward":
        kernel, request = (None, request) if output else (kernel, Request("smoothing"))
    total = PanelPass(kernel, general, request).total() if kernel else general.total(request)
    source.vet(total[0])
    return _Result(total, room)


class ChainPass(NamedTuple):
    density: Density
    #: A `Chain`'s.
    table: Array
    source: Source

    def _result(self, request: Request, output: str | None = None) -> tuple[float, Array]:
        total, room = self._total(request, output)
        return float(total[0]), room

    def _total(self, request: Request, output: str | None = None) -> _Result:
        assert isinstance(self.source, Sequences)
        work = partial(_run, self.density, self.table, request, output)
        return self.source.over_blocks(work, _Result.join)

    def statistics(self) -> tuple[Array, Array]:
        """Those of `Density.statistics`, and the expected counts of the chain's table."""
        flat = self._total(Request("smoothing", with_sums=True)).total
        return flat[: -self.table.size], flat[-self.table.size :].reshape(self.table.shape)

    def likelihood(self) -> float:
        return self._result(Request("forward"))[0]

    def steps(self) -> tuple[float, Array]:
        """The log-likelihood; and each row's log density, given those before it."""
        return self._result(Request("forward"), "log_density")

    def probabilities(self, smoothed: bool) -> tuple[float, Array]:
        """The log-likelihood; and each row's, given its whole sequence or only up to itself."""
        return self._result(Request("smoothing" if smoothed else "forward"), "probabilities")

    def last_probabilities(self) -> tuple[float, Array]:
        """The log-likelihood, and the last row's probabilities."""
        likelihood, lasts = self._result(Request("forward"), "last")
        return likelihood, lasts[-1]

    def best_path(self) -> tuple[float, Array]:
        """The log of its joint density with the rows, and its states."""
        return self._result(Request("viterbi"), "path")
