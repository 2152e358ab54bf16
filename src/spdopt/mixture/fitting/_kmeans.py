"""k-means, as a mixture of equal spheres whose variance is fixed, and tiny."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..._rows import RowSource
from ..._typing import Array
from ..model import STRUCTURES, Density, Fixed, Mixture, MixtureObjective, Penalty
from ._score import Score
from ._search import Schedule, Search
from ._tuning import Tuning

_FIXED_VARIANCE = Fixed(np.array([False]), np.array([False]), np.array([True]))
_FEW_ENTRIES = 2**16  # below which SciPy's distances take less time than setting up a pass


def seed(sample: MixtureObjective, K: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Greedy k-means++: of a few rows drawn by squared distance, keep the best.

    Returns the centres, and the rows' mean squared distance from the nearest.
    """
    X, weights = np.asarray(sample.rows, dtype=np.float64), sample.weights

    def costs(chosen: Array) -> Array:
        if X.size < _FEW_ENTRIES:
            squares = cdist(X[chosen], X, "sqeuclidean")
        else:
            density = Density(X[chosen], np.full((1, X.shape[1]), 2**0.5), np.zeros(len(chosen)))
            squares = np.negative(density.predict(sample.source, "scores").T, order="C")
        return squares if weights is None else weights * squares

    def draw(odds: Array, count: int) -> Array:
        ends = odds.cumsum()
        return np.minimum(ends.searchsorted(rng.random(count) * ends[-1], "right"), len(X) - 1)

    chosen = list(draw(np.ones(len(X)) if weights is None else weights, 1))
    nearest = costs(np.array(chosen))[0]
    for _ in range(K - 1):
        drawn = draw(nearest, 2 + int(math.log(K)))
        options = np.minimum(costs(drawn), nearest)
        best = options.sum(axis=1).argmin()
        chosen.append(drawn[best])
        nearest = options[best]
    return X[chosen], nearest.sum() / sample.total


def kmeans(
    sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator, relocate: bool
) -> Array:
    """The centres, after Lloyd's steps; and with `relocate`, after the search's moves.

    Where many round clusters touch, the density is almost flat, and a component that covers two of
    them costs too little likelihood to be noticed. The sum of squares shows it at once.
    """
    (centres, squares), d = seed(sample, K, rng), sample.source.n_features
    if not squares > 1e-200:
        return centres
    sharpness = tuning.kmeans_sharpness
    start = Mixture.isotropic(
        STRUCTURES["tied-spherical"], centres, (squares / d) ** 0.5 / sharpness
    )
    score = Score(tuning.kmeans_gain * sharpness**2 * d / (2 * K), tuning)
    search = Search(sample.under(Penalty(0.0), _FIXED_VARIANCE), score, tuning, rng)
    best = search.refit(start)
    return (search.run(best, Schedule()) if relocate and K > 2 else best).mixture.means


def standardised(sample: MixtureObjective, tuning: Tuning) -> tuple[MixtureObjective, Array] | None:
    """The rows about the first, in units of the columns' deviations; and those.

    None if the columns are much alike as they are. A constant column's deviation is zero.
    """
    rows = sample.rows
    deviations = rows.std(axis=0, dtype=np.float64)
    varies = deviations > 1e-12 * np.abs(rows[0])
    if not varies.any() or deviations.max() < tuning.unlike_scales * np.median(deviations[varies]):
        return None
    scaled = (rows - rows[0]) / np.where(varies, deviations, np.inf)
    source = RowSource(scaled, sample.weights, sample.source.n_threads)
    return sample.on(source), np.where(varies, deviations, 0)
