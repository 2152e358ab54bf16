"""The fused pass over sequences, which are cut into panels that threads share.

`_core/vectorised/chain.h` describes a panel. Each is first run by itself, with a margin of further
rows on either side. If the chain still remembers the margin's far end, the panel disagrees with its
neighbour, and is run again with what that one passes on. So the result is exact.
"""

from itertools import pairwise

import numpy as np

from ..._core import NEGLIGIBLE_LEAK, Panels, Pass, chain_lanes
from ..._rows import LEAST_WORK, slices
from ..._threads import ordered_map, run_tasks, stop_if_abandoned
from ..._typing import Array
from .chain_blocks import Blocks, Request

# Entries of a panel's table; but it has at least and at most so many rows for each lane. Larger
# panels leave the cache, and smaller ones spend their time on repairs and margins.
_TABLE_ENTRIES, _PIECE_ROWS = 2**17, (512, 2048)
_MARGIN, _MARGIN_SHARE = 512, 16  # rows, unless that is more than one in so many of a panel's
# Panels add their sums by groups, and a group is run again if one of them disagrees.
_MOST_GROUPS, _GROUPS_ENTRIES = 64, 2**21
_MOST_WORK = 150_000_000  # between two chances to be interrupted, unless one panel takes more

_MARGIN_START, _OWN_START, _OWN_END, _MARGIN_END, _GROUP = 0, 1, 2, 3, 6  # a layout's columns
_FILTER_AFTER = 1  # among a panel's messages


def _layout(edges: Array, size: int, n_groups: int) -> Array:
    """That of `Panels`. It follows from the lengths alone, so threads change no bit."""
    n_rows = int(edges[-1])
    if n_rows <= size:
        return np.array([[0, 0, n_rows, n_rows, 0, len(edges) - 1, 0]])
    count = -(-n_rows // (2 * size)) * 2
    size = n_rows // count
    margin = min(_MARGIN, size // _MARGIN_SHARE)
    starts = np.arange(count) * n_rows // count
    begins = edges[edges.searchsorted(starts, side="right") - 1]
    starts = np.where(starts - begins < size // 4, begins, starts)  # which needs no margin
    ends = np.append(starts[1:], n_rows)
    low = np.maximum(starts - margin, begins)
    high = np.minimum(ends + margin, edges[edges.searchsorted(ends)])
    groups = np.arange(count) * min(n_groups, count) // count
    return np.column_stack([low, starts, ends, high, *edges.searchsorted([low, high]), groups])


class PanelPass:
    """`general` has the same chain and rows, and serves where the chain leaks."""

    def __init__(self, kernel: str, general: Blocks, request: Request) -> None:
        emissions, chain, source, _, row_cost = general
        assert isinstance(emissions, Pass)
        self.general, self.source, self.request = general, source, request
        least, most = (rows * chain_lanes(kernel) for rows in _PIECE_ROWS)
        self.size = min(max(_TABLE_ENTRIES // chain.K, least), most)
        n_groups = min(max(_GROUPS_ENTRIES // row_cost, 2), _MOST_GROUPS)
        self.layout = _layout(source.edges, self.size, n_groups)
        sequences = source.edges, source.is_cut, source.work_space
        outputs = request.probabilities, request.log_density, request.path
        self.panels = Panels(
            kernel,
            emissions,
            chain,
            self.layout,
            *sequences,
            request.recursion,
            request.with_sums,
            *outputs,
        )

    def total(self) -> Array:
        panels, request = self.panels, self.request
        if len(self.layout) == 1:
            self._run(np.zeros(1, np.int64))
        else:
            self._until_agreed()
        if request.last is not None:
            request.last[:] = panels.messages[-1, _FILTER_AFTER]
        if panels.leaks.any():
            self._without_leaks()
        total = panels.totals.sum(axis=0)
        if request.with_sums and not self.general.chain.least:
            counts = total[-(self.general.chain.K**2) :]
            counts[counts < NEGLIGIBLE_LEAK] = 0
        return total

    def _run(self, chosen: Array, known: Array | None = None, only_filter: bool = False) -> None:
        """Panels that lie near each other, from the last to the first."""
        stop_if_abandoned()
        start, end = (
            int(self.layout[chosen[-1], _MARGIN_START]),
            int(self.layout[chosen[0], _MARGIN_END]),
        )
        rows, _, labels = self.source.batch(slice(start, end))
        labels = labels if self.general.labelled else None
        self.panels.run(rows, labels, start, chosen, known, only_filter)

    def _at_once(self) -> int:
        """The panels of one call: worth a thread's turn, and few enough to keep threads level."""
        work = self.size * self.general.row_cost
        wanted = min(max(len(self.layout) // 16, LEAST_WORK // work), _MOST_WORK // work)
        return max(min(wanted, self.source.max_sample() // (4 * self.size)), 1)

    def _run_groups(self, groups: Array, known: Array | None, n_threads: int) -> None:
        """Those of this mask afresh, from the last to the first."""
        owners, at_once = self.layout[:, _GROUP], self._at_once()
        chosen = np.flatnonzero(groups[owners])[::-1].copy()
        # A task has whole groups that are next to each other.
        places = owners[chosen] // max(at_once * len(groups) // len(owners), 1)
        cuts = [0, *(1 + np.flatnonzero(places[1:] != places[:-1])).tolist(), len(chosen)]
        tasks = [chosen[start:end] for start, end in pairwise(cuts)]
        self.panels.totals[groups] = 0

        def task(i: int) -> None:
            for part in slices(len(tasks[i]), at_once):
                self._run(tasks[i][part], known)

        run_tasks(task, len(tasks), n_threads)

    def _groups_of(self, panels: Array) -> Array:
        """From a mask to a mask."""
        return np.bincount(self.layout[:, _GROUP], panels) > 0

    def _disagreeing(self) -> Array:
        return np.asarray(self.panels.disagreements(0, len(self.layout)).any(axis=0))

    def _until_agreed(self) -> None:
        panels, n_threads = self.panels, self.source.n_threads
        self._run_groups(np.ones(len(panels.totals), bool), None, n_threads)
        wrong = self._disagreeing()
        if wrong.any() and not panels.remembers.any():  # so what each passed on is probably right
            self._run_groups(self._groups_of(wrong), panels.messages.copy(), n_threads)
            wrong = self._disagreeing()
        if wrong.any():
            self._in_turn()

    def _in_turn(self) -> None:
        """Carry the filter from the first panel to the last, and then all else back."""
        panels, owners = self.panels, self.layout[:, _GROUP]
        changed = np.zeros(len(owners), bool)
        for i in range(1, len(owners)):
            by_filter, _ = panels.disagreements(i, i + 1)
            if by_filter.any():
                changed[i] = True
                self._run(np.array([i]), panels.messages, only_filter=True)
        groups = np.arange(len(panels.totals))
        for group in groups[::-1]:
            first, end = owners.searchsorted([group, group + 1])
            if changed[first:end].any() or panels.disagreements(first, end).any():
                self._run_groups(groups == group, panels.messages, 1)

    def _without_leaks(self) -> None:
        """Replace the totals of the groups that leak, and of those that share their sequences."""
        layout, totals = self.layout, self.panels.totals
        begins_group = np.diff(layout[:, _GROUP], prepend=-1) > 0
        cuts = np.flatnonzero(begins_group & (layout[:, _MARGIN_START] == layout[:, _OWN_START]))
        parts = [slice(*pair) for pair in pairwise([*cuts, len(layout)])]
        runs = [layout[part] for part in parts if self.panels.leaks[part].any()]

        def again(i: int) -> Array:
            rows = slice(int(runs[i][0, _OWN_START]), int(runs[i][-1, _OWN_END]))
            return self.general.run(rows, self.request)

        for run, total in zip(
            runs, ordered_map(again, len(runs), self.source.n_threads), strict=True
        ):
            totals[run[:, _GROUP]] = 0
            totals[run[0, _GROUP]] = total
