"""The pass for a tied covariance: one whitening and one scatter a row, whatever K is.

With y = W (x - c) and m_k = W (mean_k - c), the components are unit spheres about the m_k, and
the sum of r (y - m_k)(y - m_k)^T follows from the sum of y y^T and the first moments. That
cancels, so it is used only where the m_k are short enough to leave ten digits.
"""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._typing import Array

_LONGEST = 500.0  # m_k; the second moments lose its square
_MOST_ROUNDING = 3e4  # | |W| |mean_k - c| |, which bounds the error of whitening, in ulps


class Prewhitened(NamedTuple):
    centre: Array
    whiten: Array  # (d, d)
    means: Array  # the m_k

    @classmethod
    def of(cls, means: Array, whiten: Array) -> "Prewhitened | None":
        centre = (means.min(axis=0) + means.max(axis=0)) / 2
        whitened = (means - centre) @ whiten.T
        rounding = np.abs(whiten) @ np.abs(means - centre).max(axis=0)
        short = np.einsum("ij,ij->i", whitened, whitened).max() < _LONGEST**2
        return cls(centre, whiten, whitened) if short and rounding.max() < _MOST_ROUNDING else None

    def direction(self, constant: Array, linear: Array, triangle: Array) -> tuple[Array, ...]:
        """A Hessian product's, less y.(A y), which is the same for all components."""
        shift = self.means @ (triangle[0] + triangle[0].T)
        constant = constant - np.einsum("ij,ij->i", shift, self.means) / 2
        return constant, linear - shift, np.zeros_like(linear)

    def finish(self, flat: Array) -> None:
        """Turn the sum of y y^T in the totals of `TiedPass.statistics` into the second moment."""
        K, d = self.means.shape
        counts, first, second = _core.unflatten(flat[1:], K, (d, d))
        half = self.means.T @ (first + counts[:, None] * self.means / 2)
        second -= half + half.T


class TiedPass(NamedTuple):
    """The methods of `Pass`, around one for the unit spheres."""

    prewhitened: Prewhitened
    inner: _core.Pass
    #: A Hessian product's weights add up to zero in each row, so it needs no scatter.
    scatters: bool

    def whitened(self, X: Array, weights: Array | None) -> Array:
        rows = np.subtract(X, self.prewhitened.centre, order="C")
        if weights is not None:
            with np.errstate(invalid="ignore"):
                rows[weights == 0] *= 0  # so that it cannot overflow; NaN stays NaN
        _core.transform_rows(self.prewhitened.whiten, rows)
        return rows

    def statistics(self, X: Array, weights: Array | None = None, *_: object, **__: object) -> Array:
        rows, d = self.whitened(X, weights), X.shape[1]
        sums = self.inner.statistics(rows, weights)[:-d]
        flat = np.zeros(len(sums) + d * d)
        flat[: len(sums)] = sums
        if self.scatters:
            _core.add_scatter(rows, weights, flat[len(sums) :])
        return flat

    def likelihood(self, X: Array, weights: Array | None = None, labels: object = None) -> float:
        return self.inner.likelihood(self.whitened(X, weights), weights)

    def predict(self, X: Array, *outputs: Array | None, **named: Array | None) -> float:
        return self.inner.predict(self.whitened(X, None), *outputs, **named)
