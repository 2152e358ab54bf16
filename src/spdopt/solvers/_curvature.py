"""Measuring how a cost bends along each block of a point, by differences of gradients."""

import numpy as np

from .._typing import Array
from ..manifolds._toolkit import Blocks
from ._objective import It, Objective

#: A step for measuring curvature, in units of the block's size.
PROBE = 1e-4
_ONE_BY_ONE = 6  # more blocks than this are first probed together, in case they are independent


def block_norms(current: It, blocks: Blocks) -> Array:
    return np.sqrt(np.abs(blocks.sums(current.frame.lower(current.gradient) * current.gradient)))


def _bends(objective: Objective[It], current: It, blocks: Blocks, steps: Array) -> Array:
    """Each block steps this far along its gradient; the other way if the cost is undefined."""
    frame, norms = current.frame, block_norms(current, blocks)
    direction = current.gradient * blocks.spread(steps / np.where(norms > 0, norms, 1))
    for sign in (-1, 1):
        length = frame.clip(sign * direction, 2.0) / 2
        trial = objective.trial(current, sign * direction, length)
        if trial.iterate is not None and trial.velocity is not None and np.isfinite(trial.slope):
            new = trial.iterate
            slopes = blocks.sums(new.frame.lower(new.gradient) * trial.velocity)
            return (slopes - sign * steps * norms) / (length * np.where(steps, steps, 1) ** 2)
    return np.full(len(steps), np.nan)


def block_curvatures(
    objective: Objective[It], current: It, blocks: Blocks, probe: float = PROBE
) -> Array:
    """Along each block's own part of the gradient. NaN where that is zero."""
    steps = probe * blocks.scales * (block_norms(current, blocks) > 0)
    curvatures, unknown = np.full(len(steps), np.nan), steps > 0
    if unknown.sum() > _ONE_BY_ONE:
        signs = np.random.default_rng(0).choice([-1, 1], len(steps))
        first, second = (_bends(objective, current, blocks, steps * s) for s in (signs, 1))
        agreed = unknown & (np.abs(first - second) < 0.2 * np.abs(first))
        curvatures[agreed], unknown[agreed] = first[agreed], False
    for b in np.flatnonzero(unknown):
        curvatures[b] = _bends(objective, current, blocks, steps * (np.arange(len(steps)) == b))[b]
    return curvatures
