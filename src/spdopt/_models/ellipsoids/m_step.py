"""EM's M-step for centres and covariances, from whitened moments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import Penalised, unflatten
from ..._threads import over_matrices
from ..._typing import Array
from ..block import Terms
from ..errors import DegenerateError
from ..penalty import Penalty
from .parameters import Ellipsoids

_REGULAR, _JITTERED, _DEGENERATE, _OVERFLOWED = range(4)  # the compiled step's outcomes


class Moments(NamedTuple):
    """Sums over rows of r, r z and r z z^T (or its diagonal), z being the whitened row."""

    counts: Array  # (K,)
    first: Array  # (K, d)
    second: Array  # a matrix for each factor: components that share one are added up


def unpack(ellipsoids: Ellipsoids, flat: Array) -> tuple[Moments, Array]:
    """The moments with which a pass's sums begin, and any further sums."""
    means, whiten = ellipsoids.means, ellipsoids.whiten
    end = len(means) + means.size + whiten.size
    return Moments(*unflatten(flat[:end], len(means), whiten.shape[1:])), flat[end:]


def _some(ellipsoids: Ellipsoids, penalty: Penalty, part: slice) -> tuple[Ellipsoids, Penalty]:
    """Those of some untied components, or of all."""
    if part == slice(None):
        return ellipsoids, penalty
    if penalty.centre is not None and penalty.centre.ndim == 2:
        penalty = replace(penalty, centre=penalty.centre[part])
    if penalty.scale is not None and penalty.scale.ndim == ellipsoids.factors.ndim:
        penalty = replace(penalty, scale=penalty.scale[part])
    arrays = ellipsoids.means[part], ellipsoids.factors[part], ellipsoids.whiten[part]
    return Ellipsoids(ellipsoids.structure, *arrays), penalty


def m_step(
    old: Ellipsoids, moments: Moments, terms: Terms, em_weights: Array | None = None
) -> Ellipsoids:
    """Those that best fit moments which the old ones whitened.

    `em_weights` is the weight behind each component's moments, if that is not its count.
    """
    structure, (penalty, total, fixed, _) = old.structure, terms
    factors, flags = np.empty(old.factors.shape), fixed and fixed.flags(structure, len(old.means))

    def step(part: slice) -> tuple[int, Array]:
        penalised = Penalised(*_some(old, penalty, part), None if flags is None else flags[part])
        weights = None if em_weights is None else em_weights[part]
        counts, first, second = moments
        return penalised.maximise(
            counts[part], first[part], second[part], total, factors[part], weights
        )

    outcomes, means = zip(*over_matrices(step, factors), strict=True)
    outcome = max(outcomes)
    if outcome == _OVERFLOWED:
        raise DegenerateError("Fitting the mixture overflowed. Rescale the data or the start.")
    if outcome == _DEGENERATE:
        raise DegenerateError
    new = Ellipsoids(structure, np.concatenate(means), factors, jittered=outcome == _JITTERED)
    if structure.is_constrained and not (fixed and fixed.covariances.all()):
        return new.constrained(moments.counts + (penalty.rho + 1e-15 * total), old.factors)
    return new


def with_jitter(ellipsoids: Ellipsoids) -> Ellipsoids:
    """The same, unless they need the M-step's safeguard against collinear columns."""
    if not ellipsoids.is_collinear():
        return ellipsoids
    structure, (K, d) = ellipsoids.structure, ellipsoids.means.shape
    rows = np.full(K, 1e30)  # beside which the step's trace of a row vanishes
    second = structure.pooled_counts(rows, d) * structure.identity(d)
    moments = Moments(rows, np.zeros((K, d)), second)
    return m_step(ellipsoids, moments, Terms(Penalty(np.finfo(float).tiny), 1))
