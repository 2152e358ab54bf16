"""Scores and sums for covariances that are a few factors plus noise, on BLAS-3.

Whitened by its noise, a component's covariance is I + U^T Diag(strengths) U, for a few orthonormal
rows U. One matrix product gives rough scores for all components. The pairs of a row and a component
that matter are then computed exactly, and they alone enter the sums.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._rows import Batch, slices
from ..._typing import Array
from .density import Density, Purpose, Scorer
from .general import AddUp, Stages

_PRODUCT_ENTRIES = 2**19  # of one product of the screen
_ROUGHNESS = 200  # of the screen's scores, in rounding errors of the squares that cancel in them


def low_rank_cost(K: int, f: int, d: int, has_shared_matrix: bool) -> int:
    whitening = d * d if has_shared_matrix else 0
    return (K * (f + 2) + 2 * f) * d + whitening + 16 * K * (f + 2)


@dataclass(eq=False)
class LowRankScorer(Scorer):
    """Its sums are the moments of the whitened rows z, and then those of (U z) z^T."""

    offset: Array
    means: Array
    #: Of the noise.
    whiten: Array
    axes: Array  # (K, f, d)
    strengths: Array  # (K, f)

    @property
    def row_cost(self) -> int:
        K, f, d = self.axes.shape
        return low_rank_cost(K, f, d, self.whiten.ndim == 3)

    def stages(self, density: Density, purpose: Purpose) -> Stages:
        if purpose.has_missing:
            raise NotImplementedError("The axes are orthonormal only on complete rows.")
        precision = np.float64 if purpose.with_tables else np.float32
        return _Stages(self, density, precision)


class _Pairs(NamedTuple):
    """The rows that a component matters to, and their whitened gaps' parts along its axes."""

    k: int
    rows: Array
    along: Array


class _Stages:
    """A component is left out where its score is the density's `cut` below a row's best, by a
    screen of this precision."""

    def __init__(self, scorer: LowRankScorer, density: Density, precision: type) -> None:
        whiten, strengths = scorer.whiten, scorer.strengths
        self.offset, self.depth, self.axes = density.offset, density.cut, scorer.axes
        self.explained, self.left = strengths / (1 + strengths), 1 / (1 + strengths)
        #: The heaviest mean. Any average of them could be far from all, and cost the rows digits.
        self.centre, self.shape = scorer.means[np.argmax(density.log_weights)], whiten.shape
        #: Shared noise whitens the rows once. Otherwise each component has its own scales.
        self.shared = np.ascontiguousarray(whiten[0]) if len(whiten) == 1 else None
        self.scales = None if len(whiten) == 1 else whiten
        self.means = self._prepared(scorer.means)
        scales = np.ones((1, 1)) if self.scales is None else self.scales
        whitened = self.means * scales
        #: For each component, the forms that give a row's product with its mean and its axes.
        forms = np.concatenate([whitened[:, None], self.axes], axis=1) * scales[:, None]
        self.origins = forms @ self.means[..., None]
        with np.errstate(over="ignore"):
            self.forms: Array = forms.reshape(-1, len(self.centre)).astype(precision, copy=False)

    def _prepared(self, X: Array) -> Array:
        rows = np.subtract(X, self.centre, order="C")
        if self.shared is not None and self.shared.ndim == 2:
            _core.transform_rows(self.shared, rows)
        elif self.shared is not None:
            rows *= self.shared
        return rows

    def _gaps(self, rows: Array, k: int, chosen: Array) -> Array:
        gaps = rows[chosen]
        gaps -= self.means[k]
        if self.scales is not None:
            gaps *= self.scales[k]
        return gaps

    def _screen(self, rows: Array) -> tuple[Array, Array]:
        """Rough scores, of shape (K, n), and a mask of those that may matter."""
        (K, f, _), forms = self.axes.shape, self.forms
        rows, origins, halves = (
            each.astype(forms.dtype, copy=False)
            for each in (rows, self.origins, self.explained / 2)
        )
        if self.scales is None:
            lengths = np.einsum("ij,ij->i", rows, rows)
        else:
            lengths = np.square(self.scales, dtype=forms.dtype) @ np.square(rows).T
        squares = self.origins[:, 0] + lengths
        scores, size = self.offset[:, None] - squares / 2, max(_PRODUCT_ENTRIES // (K * f + K), 256)
        for part in slices(len(rows), size):
            products = (forms @ rows[part].T).reshape(K, f + 1, -1)
            along = products[:, 1:]
            along -= origins[:, 1:]
            along *= along
            scores[:, part] += products[:, 0] + (halves[:, None] @ along)[:, 0]
        slack = _ROUGHNESS * float(np.finfo(forms.dtype).eps) * squares
        least = (scores - slack).max(axis=0) - self.depth
        least[least == np.inf] = -np.inf  # after an overflow, any may matter
        return scores, ~(scores + slack < least)

    def __call__(self, batch: Batch) -> tuple[Array, AddUp]:
        rows, pairs = self._prepared(batch.rows), []
        scores, matter = self._screen(rows)
        if batch.labels is not None:
            known = batch.labels >= 0
            matter[:, known] = batch.labels[known] == np.arange(len(matter))[:, None]
        for k in np.flatnonzero(matter.any(axis=1)).tolist():
            gaps = self._gaps(rows, k, chosen := np.flatnonzero(matter[k]))
            along = gaps @ self.axes[k].T
            gaps -= along @ self.axes[k]  # as a difference of squares, strong factors would cancel
            squares = np.einsum("ij,ij->i", gaps, gaps) + np.square(along) @ self.left[k]
            scores[k, chosen] = self.offset[k] - squares / 2
            pairs.append(_Pairs(k, chosen, along))
        return scores.T, partial(self._add_up, rows, pairs)

    def _add_up(self, rows: Array, pairs: list[_Pairs], responsibilities: Array) -> Array:
        shares, (K, d), is_square = responsibilities.T, self.means.shape, len(self.shape) == 3
        end = K + K * d + int(np.prod(self.shape))
        flat = np.zeros(end + self.axes.size)
        counts, first, second = _core.unflatten(flat[:end], K, self.shape[1:])
        products = flat[end:].reshape(self.axes.shape)
        for k, chosen, along in pairs:
            gaps, own = self._gaps(rows, k, chosen), shares[k, chosen]
            counts[k], first[k], products[k] = own.sum(), own @ gaps, (along.T * own) @ gaps
            if not is_square:
                second[k % len(second)] += own @ np.square(gaps, out=gaps)
        if is_square:
            self._add_shared_scatter(rows, shares, second[0])
        return flat

    def _add_shared_scatter(self, rows: Array, shares: Array, total: Array) -> None:
        """One scatter a row, about its expected mean; and one of the means about that."""
        weights = shares.sum(axis=0)
        chances = shares / np.where(weights > 0, weights, 1)
        chances[chances < np.exp(-self.depth)] = 0
        rows -= chances.T @ self.means
        _core.add_scatter(rows, weights, total)
        links = -(chances * weights) @ chances.T
        np.fill_diagonal(links, 0)
        used = np.flatnonzero(links.any(axis=1))
        links = (links - np.diag(links.sum(axis=1)))[np.ix_(used, used)]
        total += self.means[used].T @ (links @ self.means[used])
