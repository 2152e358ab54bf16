"""Bringing a start of the wrong scale, overall or by column, to about the right one.

Far from it, the size of a gradient says little, but its sign still says which way to go. So the
logarithms of all variances are bracketed at once, by steps that double, and then bisected.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..manifolds._toolkit import Part
from ._function import FunctionIterate

_FIRST = 6.0  # a variance that is right within e to this power is left to the solver
_DOUBLINGS = 5  # which reach 1e80
_WIDTH = 2.0  # of the final bracket
_ROUNDS = 4  # each column's best scale may depend on the others'

#: From logs to the slopes there, or None where the cost is undefined.
_Slopes = Callable[[Array], Array | None]


def _zeros_of(slopes_at: _Slopes, slopes: Array) -> Array:
    """Roughly where each slope changes its sign; 0 if that is near, and NaN if it is nowhere."""
    way = -np.sign(slopes)
    low, high = np.zeros(way.shape), np.where(way == 0, 0, np.inf)

    def narrow(logs: Array, moving: Array) -> None:
        found = slopes_at(way * logs)
        beyond = moving if found is None else moving & ~(way * found < 0)
        high[beyond], low[moving & ~beyond] = logs[beyond], logs[moving & ~beyond]

    for _ in range(_DOUBLINGS):
        if (moving := high == np.inf).any():
            narrow(np.where(moving, 2 * low + _FIRST, low), moving)
        if not low.any():
            return low
    lost = high == np.inf
    low[lost] = high[lost] = 0
    while (moving := high - low > _WIDTH).any():
        narrow((low + high) / 2, moving)
    logs = np.where(lost, np.nan, way * (low + high) / 2)
    # So rough a result must not tell apart columns that may be alike.
    usual = np.median(np.where(lost, 0, logs), axis=-1, keepdims=True)
    logs = np.where(np.abs(logs - usual) <= 2 * _WIDTH, usual, logs)
    return logs if (np.abs(logs) > _FIRST + _WIDTH).any() else 0 * logs


def _rescaled(current: FunctionIterate, cone: Part) -> FunctionIterate:
    (_, get, put, *_), objective, x = cone, current.objective, current.frame.x

    def at(logs: Array) -> FunctionIterate | None:
        factors = np.exp(logs / 2)
        return objective.beside(
            current, put(x, get(x) * (factors[..., None] * factors[..., None, :]))
        )

    def slopes_of(iterate: FunctionIterate) -> Array:
        terms = (get(iterate.frame.x) * get(iterate.euclidean_gradient()).conj()).real
        return (terms.sum(axis=-1) + terms.sum(axis=-2)) / 2

    def slopes_at(logs: Array) -> Array | None:
        return None if (there := at(logs)) is None else slopes_of(there)

    logs = _zeros_of(slopes_at, slopes_of(current))
    if not (np.abs(logs) > 0).any():
        return current
    # A variance that would vanish or grow for ever may be held back later, by correlations.
    logs = np.where(np.isnan(logs), np.nanmedian(logs), logs)
    for short in (0, _WIDTH / 2):  # the middle of the bracket may be too far, and its near end not
        new = at(logs - short * np.sign(logs))
        if new is not None and objective.is_clearly_lower(new, current):
            return new
    return current


def rescaled(start: FunctionIterate) -> FunctionIterate:
    """A lower point with the same correlations; or the start, if its scale is about right."""
    current, objective = start, start.objective
    cones = [
        cone for cone, base in zip(objective.cones, objective.bases, strict=True) if base is None
    ]
    for _ in range(_ROUNDS):
        before = current
        for cone in cones:
            current = _rescaled(current, cone)
        if current is before:
            break
    return current
