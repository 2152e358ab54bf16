"""The distribution of some columns: alone, or given the values of the others."""

import math
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ._background import Background
from ._parameters import Mixture


def marginal(mixture: Mixture, columns: Array) -> Mixture:
    """It keeps no constraint, as a volume or a shape belongs to all columns."""
    structure, part = mixture.structure, mixture.part
    factors = structure.marginal(mixture.factors, columns)
    structure = structure.untied if structure.is_constrained else structure
    if isinstance(part, Background):
        part = replace(part, box=part.box[:, columns])
    means = mixture.means.take(columns, 1)
    return Mixture(structure, mixture.log_weights, means, factors, None, part)


def conditional(mixture: Mixture, columns: Array, values: Array) -> Mixture:
    """Of the other columns, in their order."""
    m, d = len(columns), mixture.means.shape[1]
    ordered = marginal(mixture, np.append(columns, np.delete(np.arange(d), columns)))
    structure, part = ordered.structure, ordered.part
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
    if isinstance(part, Background):
        evidence = m / 2 * math.log(2 * math.pi) - np.log(part.widths[:m]).sum() - total
        part = Background(part.box[:, m:], part.log_odds + evidence)
    factors = np.ascontiguousarray(ordered.factors[rest])
    return Mixture(structure, logits - total, means, factors, None, part)
