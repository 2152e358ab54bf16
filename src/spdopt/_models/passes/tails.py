"""The special functions of Student's t, without cancellation at many degrees of freedom."""

import numpy as np
from scipy.special import digamma, poch, zeta

from ..._typing import Array

_GAUSSIAN = 1e3  # degrees of freedom, from which the information is as good as its limit


def terms_by_dimension(df: Array, d: int) -> Array:
    """Of shape (K, 2, d + 1), for rows of 0 to d entries.

    The first is the log density at the centre, less a Gaussian's. The second is
    digamma((df + m) / 2) - digamma(df / 2).
    """
    half, sizes = df / 2, np.arange(d - 1) / 2
    table = np.zeros((len(df), 2, d + 1))
    table[:, 0, 1] = np.log(poch(half, 0.5) / np.sqrt(half))
    table[:, 1, 1] = digamma(half + 0.5) - digamma(half)
    table[:, 0, 2:], table[:, 1, 2:] = np.log1p(sizes / half[:, None]), 1 / (half[:, None] + sizes)
    for parity in (table[..., ::2], table[..., 1::2]):
        parity.cumsum(axis=2, out=parity)
    return table


def by_missing(df: Array, d: int) -> Array:
    """The table of that name in pass.h."""
    table = terms_by_dimension(df, d)[..., ::-1]
    return np.ascontiguousarray((table - table[..., :1]) * [[1], [-1]])


def information(df: Array, d: int) -> tuple[Array, Array, Array]:
    """A row's, in the tails' weight log(1 + 1 / df), in the log of the scale, and across them."""
    n = np.minimum(df, _GAUSSIAN)
    slope, across = n * (n + 1), d / ((n + d) * (n + d + 2))
    own = (zeta(2, n / 2) - zeta(2, (n + d) / 2)) / 4 - across * (n + d + 4) / (2 * n)
    return own * slope**2, d * n / (2 * (n + d + 2)), across * slope
