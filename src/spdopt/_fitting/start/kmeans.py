"""k-means, as a mixture of equal spheres whose variance is fixed, and tiny."""

import math

import numpy as np

from ..._core import seed_centres
from ..._models.covariance import STRUCTURES
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.fixed import Fixed
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureObjective
from ..._models.passes.fused import kernel_for
from ..._models.penalty import NO_PENALTY
from ..._rows import RowSource
from ..._typing import Array
from ..search.score import Score
from ..search.search import Schedule, Search
from ..tuning import Tuning

_FIXED_VARIANCE = Fixed(np.array([False]), np.array([False]), np.array([True]))
_SEEDING_ENTRIES = 2**17  # which stay in the cache through all of the seeding's passes


def seed(
    sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator
) -> tuple[Array, float]:
    """Greedy k-means++: of a few rows drawn by squared distance, keep the best.

    Returns the centres, and the rows' mean squared distance from the nearest.
    """
    size = int(max(tuning.seeding_rows * K, _SEEDING_ENTRIES / sample.source.n_features))
    X, weights = sample.rows, sample.weights
    if weights is None and len(X) > 2 * size:  # but rare rows, which have weights, must stay
        X = sample.source.draw(size, rng)
    X, uniforms = np.asarray(X, np.float64, order="C"), rng.random((K, 2 + int(math.log(K))))
    centres, squares = seed_centres(kernel_for(X.shape[1:]), X, weights, uniforms)
    return centres, squares / (len(X) if weights is None else sample.total)


def kmeans(
    sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator, relocate: bool
) -> Array:
    """The centres, after Lloyd's steps; and with `relocate`, after the search's moves.

    Where many round clusters touch, the density is almost flat, and a component that covers two of
    them costs too little likelihood to be noticed. The sum of squares shows it at once.
    """
    (centres, squares), d = seed(sample, K, tuning, rng), sample.source.n_features
    if not squares > 1e-200:
        return centres
    sharpness = tuning.kmeans_sharpness
    deviation = (squares / d) ** 0.5 / sharpness
    start = Mixture.gaussian(Ellipsoids.isotropic(STRUCTURES["tied-spherical"], centres, deviation))
    score = Score(tuning.kmeans_gain * sharpness**2 * d / (2 * K), tuning)
    score.hope, score.spare_share = tuning.kmeans_hope, tuning.kmeans_spare_share
    search = Search(sample.gaussian(NO_PENALTY, _FIXED_VARIANCE), score, tuning, rng)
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
