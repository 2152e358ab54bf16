"""The distribution of some columns, given the values of the others."""

import math

import numpy as np

from ..._typing import Array
from ..ellipsoids.parameters import Ellipsoids
from ..emissions.elliptical import Conditionable
from ..latent.weights import Weights
from ..mixture import Mixture


def conditional(mixture: Mixture, columns: Array, values: Array) -> Mixture:
    """Of the other columns, in their order."""
    assert isinstance(mixture.emissions, Conditionable) and isinstance(mixture.latent, Weights)
    m, others = len(columns), np.delete(np.arange(mixture.means.shape[1]), columns)
    ordered = mixture.ellipsoids.marginal(np.append(columns, others))
    # A factor is triangular, so the first whitened columns depend on the known ones alone.
    gaps = np.zeros(ordered.means.shape)
    gaps[:, :m] = values - ordered.means[:, :m]
    z = ordered.to_whitened(gaps)
    z[:, m:] = 0
    means = (ordered.means + ordered.from_whitened(z))[:, m:]
    factors = ordered.factors[:, m:, m:] if ordered.structure.is_square else ordered.factors[:, m:]
    rest = Ellipsoids(ordered.structure, means, np.ascontiguousarray(factors))
    emissions, logs = mixture.emissions.conditioned(rest, np.einsum("ij,ij->i", z, z), m)
    log_det = np.log(ordered.structure.diagonal(ordered.whiten)[:, :m]).sum(axis=1)
    logits = mixture.log_weights + log_det + logs - m / 2 * math.log(2 * math.pi)
    if not math.isfinite(np.logaddexp.reduce(logits)):
        raise ValueError("values lie so far from every component that their density overflows.")
    return Mixture(emissions, mixture.latent.conditioned(logits, columns, others))
