"""The search's moves, made on k-means (Fritzke's breathing k-means).

Where many round clusters touch, the density is almost flat, and a component that covers two of
them costs too little likelihood to be noticed. The sum of squares shows it at once.
"""

import numpy as np

from ..._typing import Array
from ..model import STRUCTURES, Density, Mixture, MixtureObjective
from ._drop import drop
from ._kmeans import enough_rows, lloyd, part

_TOL = 3e-3  # Lloyd's steps end when they gain less than this share of the sum of squares
_SHARPNESS = 10  # the cells' deviation over that of the components that stand for them
#: It pays to move one centre in this many.
SHARE = 8


def relocate(
    sample: MixtureObjective, centres: Array, count: int, rng: np.random.Generator
) -> Array:
    """Centres with a smaller sum of squares, by moving `count` of them at first."""
    K, d = centres.shape
    sample = part(sample, enough_rows(K), rng)
    best = lloyd(sample, centres, _TOL)
    while count and best.squares.sum() > 0:
        deviation = (best.squares.sum() / (sample.total * d)) ** 0.5 / _SHARPNESS
        worst = np.argsort(-best.squares, kind="stable")[:count]
        twins = best.centres[worst] + deviation * rng.standard_normal((count, d))
        # With many columns, a cluster without a centre is shared out among many cells.
        spheres = Density(best.centres, np.full((1, d), 1 / deviation), np.zeros(K), depth=0.0)
        nearness = spheres.predict(sample.source, "log_density")
        strays = sample.rows[np.argsort(nearness, kind="stable")[: count // 2]]
        more = lloyd(sample, np.concatenate([best.centres, twins, strays]), _TOL)
        cells = Mixture.isotropic(STRUCTURES["tied-spherical"], more.centres, deviation)
        new = lloyd(sample, drop(sample, cells, K, rng).means, _TOL)
        # Mending one misplaced centre gains about a cell's share of the sum.
        if new.squares.sum() > best.squares.sum() * (1 - 0.5 / K):
            count //= 2
        best = min(best, new, key=lambda each: each.squares.sum())
    return best.centres
