"""The general pass, in three stages: score the rows, assign them, and add up the sums.

It serves any emissions. The fused kernels are short cuts for it, with the same methods.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._rows import Batch, slices
from ..._typing import Array

#: From weighted responsibilities to the emissions' flat sums, which begin with the K EM weights.
AddUp = Callable[[Array], Array]
#: From some rows to their scores, of shape (n, K), and the function that adds up their sums.
Stages = Callable[[Batch], tuple[Array, AddUp]]

_TABLE_ENTRIES = 2**20  # of the rows, or of their scores, that are worked on at once


class Kernel(Protocol):
    """A pass over one chunk. `Pass` in _core/mixture/pass.pxi describes the methods."""

    def statistics(
        self,
        X: Array,
        weights: Array | None = None,
        labels: Array | None = None,
        responsibilities: Array | None = None,
    ) -> Array: ...

    def likelihood(
        self, X: Array, weights: Array | None = None, labels: Array | None = None
    ) -> float: ...

    def predict(
        self,
        X: Array,
        log_density: Array | None = None,
        probabilities: Array | None = None,
        labels: Array | None = None,
        scores: Array | None = None,
        known: Array | None = None,
    ) -> float: ...


def _normalised(scores: Array) -> tuple[Array, Array]:
    """The probabilities, and the log densities."""
    best = scores.max(axis=1)
    shares = np.exp(scores - best[:, None])
    totals = shares.sum(axis=1)
    return shares / totals[:, None], best + np.log(totals)


class GeneralPass:
    """`background` is as in pass.h. The rows' labels count only if it is `labelled`."""

    def __init__(
        self, stages: Stages, K: int, background: Array | None, labelled: bool, has_missing: bool
    ) -> None:
        self.stages, self.K, self.background = stages, K, background
        self.labelled, self.has_missing = labelled, has_missing

    def _parts(self, X: Array) -> list[slice]:
        """One at least, so that no rows have sums too."""
        return slices(max(len(X), 1), max(_TABLE_ENTRIES // max(self.K, X.shape[1]), 256))

    def _scored(self, batch: Batch) -> tuple[Array, AddUp]:
        """With the background's column, and only its own score for a labelled row."""
        batch = batch if self.labelled else Batch(batch.rows)
        scores, add_up = self.stages(batch)
        if self.background is not None:
            gains = np.isnan(batch.rows) @ self.background[1:] if self.has_missing else 0.0
            scores = np.vstack([scores.T, np.full(len(scores), self.background[0]) + gains]).T
        if batch.labels is not None:
            known = batch.labels[:, None]
            scores[(known >= 0) & (known != np.arange(scores.shape[1]))] -= np.inf
        return scores, add_up

    def _counted(self, batch: Batch) -> tuple[Array | slice, Array, float]:
        """The rows that count and their weights; and 0, or NaN if another row has a bad entry."""
        rows = batch.rows
        weights = np.ones(len(rows)) if batch.weights is None else batch.weights
        if self.has_missing:
            weights = np.where(np.isnan(rows).all(axis=1), 0, weights)
        if weights.all():
            return slice(None), weights, 0.0
        others = rows[weights == 0]
        is_bad = np.isinf(others) if self.has_missing else ~np.isfinite(others)
        return weights > 0, weights[weights > 0], np.nan if is_bad.any() else 0.0

    def statistics(
        self,
        X: Array,
        weights: Array | None = None,
        labels: Array | None = None,
        responsibilities: Array | None = None,
    ) -> Array:
        total = np.zeros(1)
        with np.errstate(all="ignore"):
            for part in self._parts(X):
                batch = Batch(X, weights, labels).only(part)
                kept, own, likelihood = self._counted(batch)
                scores, add_up = self._scored(batch.only(kept))
                shares, log_density = _normalised(scores)
                if responsibilities is not None:
                    shares = responsibilities[part][kept]
                sums = add_up(shares[:, : self.K] * own[:, None])
                total = total + np.append(likelihood + own @ log_density, sums)
        return total

    def likelihood(
        self, X: Array, weights: Array | None = None, labels: Array | None = None
    ) -> float:
        total = 0.0
        with np.errstate(all="ignore"):
            for part in self._parts(X):
                batch = Batch(X, weights, labels).only(part)
                kept, own, likelihood = self._counted(batch)
                total += likelihood + own @ _normalised(self._scored(batch.only(kept))[0])[1]
        return float(total)

    def predict(
        self,
        X: Array,
        log_density: Array | None = None,
        probabilities: Array | None = None,
        labels: Array | None = None,
        scores: Array | None = None,
        known: Array | None = None,
    ) -> float:
        total = 0.0
        with np.errstate(all="ignore"):
            for part in self._parts(X):
                table = self._scored(Batch(X, None, known).only(part))[0]
                shares, logs = _normalised(table)
                for out, found in ((log_density, logs), (probabilities, shares), (scores, table)):
                    if out is not None:
                        out[part] = found
                if labels is not None:
                    best = table.argmax(axis=1)
                    labels[part] = np.where(best < self.K, best, -1)
                total += logs.sum()
        return float(total)
