"""The pass for covariances that are a few factors plus a remainder, on BLAS-3.

Whitened by its remainder, a component's covariance is I + U^T Diag(strengths) U, for a few
orthonormal rows U. One matrix product gives rough scores for all components. The pairs of a row and
a component that matter are then computed exactly, and they alone enter the sums.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._typing import Array

_PRODUCT_ENTRIES = 2**19  # of one product of the screen
_TABLE_ENTRIES = 2**20  # of the rows, or of their scores, that are worked on at once
_ROUGHNESS = 200  # of the screen's scores, in rounding errors of the squares that cancel in them


class LowRank(NamedTuple):
    axes: Array  # (K, f, d)
    strengths: Array  # (K, f)

    def row_cost(self, shared_matrix: bool) -> int:
        K, f, d = self.axes.shape
        return (K * (f + 2) + 2 * f + d * shared_matrix) * d + 16 * K * (f + 2)


class _Pairs(NamedTuple):
    """The rows that a component matters to, and their whitened gaps' parts along its axes."""

    k: int
    rows: Array
    along: Array


class LowRankPass:
    """The methods of `Pass`. Its statistics end with the sums of r (U z) z^T, of shape (K, f, d).

    A component is left out where its score is `depth` below a row's best. The screen is in single
    precision, unless its scores are asked for.
    """

    def __init__(
        self, means: Array, whiten: Array, offset: Array, low_rank: LowRank, depth: float
    ) -> None:
        self.offset, self.depth, (self.axes, strengths) = offset, depth, low_rank
        self.explained, self.left = strengths / (1 + strengths), 1 / (1 + strengths)
        self.centre, self.shape = np.median(means, axis=0), whiten.shape
        #: A shared remainder whitens the rows once. Otherwise each component has its own scales.
        self.shared = np.ascontiguousarray(whiten[0]) if len(whiten) == 1 else None
        self.scales = None if len(whiten) == 1 else whiten
        self.means = self._prepared(means)
        scales = np.ones((1, 1)) if self.scales is None else self.scales
        whitened = self.means * scales
        #: For each component, the forms that give a row's product with its mean and its axes.
        forms = np.concatenate([whitened[:, None], self.axes], axis=1) * scales[:, None]
        self.forms, self.origins = forms.reshape(-1, means.shape[1]), forms @ self.means[..., None]
        with np.errstate(over="ignore"):
            self.single_forms = self.forms.astype(np.float32)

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

    def _screen(self, rows: Array, tables: bool) -> tuple[Array, Array]:
        """Rough scores, of shape (K, n), and a mask of those that may matter."""
        (K, f, _), forms = self.axes.shape, self.forms if tables else self.single_forms
        rows, origins, halves = (
            each.astype(forms.dtype, copy=False)
            for each in (rows, self.origins, self.explained / 2)
        )
        if self.scales is None:
            squares = self.origins[:, 0] + np.einsum("ij,ij->i", rows, rows)
        else:
            squares = (
                self.origins[:, 0] + np.square(self.scales, dtype=forms.dtype) @ np.square(rows).T
            )
        scores, size = self.offset[:, None] - squares / 2, max(_PRODUCT_ENTRIES // (K * f + K), 256)
        for part in (slice(start, start + size) for start in range(0, len(rows), size)):
            products = (forms @ rows[part].T).reshape(K, f + 1, -1)
            along = products[:, 1:]
            along -= origins[:, 1:]
            along *= along
            scores[:, part] += products[:, 0] + (halves[:, None] @ along)[:, 0]
        slack = _ROUGHNESS * float(np.finfo(forms.dtype).eps) * squares
        return scores, ~(scores + slack < (scores - slack).max(axis=0) - self.depth)

    def _scores(self, rows: Array, tables: bool = False) -> tuple[Array, list[_Pairs]]:
        """Exact where they matter."""
        (scores, matter), pairs = self._screen(rows, tables), []
        for k in np.flatnonzero(matter.any(axis=1)).tolist():
            gaps = self._gaps(rows, k, chosen := np.flatnonzero(matter[k]))
            along = gaps @ self.axes[k].T
            gaps -= along @ self.axes[k]  # as a difference of squares, strong factors would cancel
            squares = np.einsum("ij,ij->i", gaps, gaps) + np.square(along) @ self.left[k]
            scores[k, chosen] = self.offset[k] - squares / 2
            pairs.append(_Pairs(k, chosen, along))
        return scores, pairs

    def _blocks(self, X: Array, weights: Array | None) -> Iterator[tuple[slice, Array, Array]]:
        size = max(_TABLE_ENTRIES // max(self.means.shape), 256)
        for part in (slice(start, start + size) for start in range(0, len(X), size)):
            rows, own = X[part], np.ones(len(X[part])) if weights is None else weights[part]
            if not own.all():  # a weightless row must not overflow; NaN stays NaN
                rows = np.where(own[:, None] > 0, rows, self.centre + 0 * rows)
            yield part, self._prepared(rows), own

    @staticmethod
    def _normalised(scores: Array) -> tuple[Array, Array]:
        """The probabilities, and the log densities."""
        best = scores.max(axis=0)
        shares = np.exp(scores - best)
        totals = shares.sum(axis=0)
        return shares / totals, best + np.log(totals)

    def _add_moments(
        self, flat: Array, rows: Array, weights: Array, shares: Array, pairs: list[_Pairs]
    ) -> None:
        end, is_square = len(flat) - self.axes.size, len(self.shape) == 3
        counts, first, second = _core.unflatten(flat[:end], len(self.means), self.shape[1:])
        products = flat[end:].reshape(self.axes.shape)
        for k, chosen, along in pairs:
            gaps, own = self._gaps(rows, k, chosen), shares[k, chosen] * weights[chosen]
            counts[k] += own.sum()
            first[k] += own @ gaps
            products[k] += (along.T * own) @ gaps
            if not is_square:
                second[k % len(second)] += own @ np.square(gaps, out=gaps)
        if is_square:  # one scatter a row, about its expected mean; and one of the means about that
            shares[shares < np.exp(-self.depth)] = 0
            rows -= shares.T @ self.means
            _core.add_scatter(rows, weights, second[0])
            links = -(shares * weights) @ shares.T
            np.fill_diagonal(links, 0)
            used = np.flatnonzero(links.any(axis=1))
            links = (links - np.diag(links.sum(axis=1)))[np.ix_(used, used)]
            second[0] += self.means[used].T @ (links @ self.means[used])

    def statistics(self, X: Array, weights: Array | None = None, _: object = None) -> Array:
        flat = np.zeros(
            1 + len(self.means) + self.means.size + np.prod(self.shape) + self.axes.size
        )
        with np.errstate(all="ignore"):
            for _, rows, own in self._blocks(X, weights):
                scores, pairs = self._scores(rows)
                shares, log_density = self._normalised(scores)
                flat[0] += own @ log_density
                self._add_moments(flat[1:], rows, own, shares, pairs)
        return flat

    def likelihood(self, X: Array, weights: Array | None = None, _: object = None) -> float:
        with np.errstate(all="ignore"):
            blocks = self._blocks(X, weights)
            return sum(
                float(own @ self._normalised(self._scores(rows)[0])[1]) for _, rows, own in blocks
            )

    def predict(self, X: Array, known: object = None, **outputs: np.ndarray) -> float:
        """The output `along` has a row's whitened gap on its most probable component's axes."""
        likelihood = 0.0
        with np.errstate(all="ignore"):
            for part, rows, _ in self._blocks(X, None):
                scores, pairs = self._scores(
                    rows, "scores" in outputs or "probabilities" in outputs
                )
                (shares, log_density), labels = self._normalised(scores), scores.argmax(axis=0)
                found = {
                    "log_density": log_density,
                    "probabilities": shares.T,
                    "labels": labels,
                    "scores": scores.T,
                }
                if "along" in outputs:
                    found["along"] = np.zeros((len(rows), self.axes.shape[1]))
                    for k, chosen, along in pairs:
                        found["along"][chosen[labels[chosen] == k]] = along[labels[chosen] == k]
                for name, out in outputs.items():
                    out[part] = found[name]
                likelihood += log_density.sum()
        return likelihood
