"""The distribution of some columns: alone, or given the values of the others."""

import math

import numpy as np

from ..._typing import Array
from ._parameters import Mixture


def marginal(mixture: Mixture, columns: Array) -> Mixture:
    factors = mixture.structure.marginal(mixture.factors, columns)
    return Mixture(mixture.structure, mixture.log_weights, mixture.means.take(columns, 1), factors)


def conditional(mixture: Mixture, columns: Array, values: Array) -> Mixture:
    """Of the other columns, in their order."""
    structure, m, d = mixture.structure, len(columns), mixture.means.shape[1]
    ordered = marginal(mixture, np.append(columns, np.delete(np.arange(d), columns)))
    # A factor is triangular, so the first whitened columns depend on the known ones alone.
    gaps = np.zeros(ordered.means.shape)
    gaps[:, :m] = values - ordered.means[:, :m]
    z = ordered.to_whitened(gaps)
    z[:, m:] = 0
    log_det = np.log(structure.diagonal(ordered.whiten)[:, :m]).sum(axis=1)
    logits = mixture.log_weights + log_det - np.einsum("ij,ij->i", z, z) / 2
    if not math.isfinite(total := np.logaddexp.reduce(logits)):
        raise ValueError("values lie so far from every component that their density overflows.")
    rest = (slice(None), *[slice(m, None)] * (ordered.factors.ndim - 1))
    means = (ordered.means + ordered.from_whitened(z))[:, m:]
    return Mixture(structure, logits - total, means, np.ascontiguousarray(ordered.factors[rest]))
