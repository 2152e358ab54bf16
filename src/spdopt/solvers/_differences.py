"""Euclidean gradients from values alone, at points that never leave the manifold."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from .._linalg import transpose
from .._typing import Array, Point
from .._validation import definite_factor
from ..manifolds._toolkit import Part
from ._points import copy_point

_STEP = float(np.finfo(float).eps) ** (1 / 3)
_NOISE, _LONGER, _TRIES = 1e-13, 30.0, 12

_Cost = Callable[[Array], float]


def _on_cone(cost: _Cost, X: Array, base: Array | None) -> Array:
    """Forwards along matrices of rank one, so that it also works at the edge."""
    tries = _TRIES if base is None else 0
    base = definite_factor(X) if base is None else base
    n, here, slopes = X.shape[-1], cost(X), np.zeros_like(X)
    for at in np.ndindex(X.shape[:-2]):

        def step_along(v: Array, at: tuple[int, ...] = at) -> Array:
            step = np.zeros_like(X)
            step[at] = _STEP * np.outer(v, v.conj())
            return step

        def slope(v: Array) -> float:
            step = step_along(v)
            return (4 * (cost(X + step) - here) - (cost(X + 2 * step) - here)) / (2 * _STEP)

        G, columns = slopes[at], base[at].T
        for j, column in enumerate(columns):
            # Where X has vanished, a step of its own size hides that it should grow.
            for factor in _LONGER ** np.arange(tries):
                change = cost(X + step_along(factor * column)) - here
                if abs(change) > _NOISE * abs(here):
                    column *= factor if change < 0 else 1
                    break
            G[j, j] = slope(column)
        for i, j in combinations(range(n), 2):
            for phase in (1, 1j) if X.dtype.kind == "c" else (1,):
                mixed = slope(columns[i] + phase * columns[j]) - (G[i, i] + G[j, j]).real
                G[i, j] += mixed / 2 / phase
            G[j, i] = G[i, j].conj()
    inverse = np.linalg.inv(base)
    return transpose(inverse) @ slopes @ inverse


def _along_retraction(cost: _Cost, x: Array, part: Part) -> Array:
    """For each entry, both ways along the tangent part of a change in it."""
    frame, G = part.manifold._frame(x), np.zeros(x.shape)
    for at in np.ndindex(x.shape):
        change = np.zeros(x.shape)
        change[at] = 1
        direction = frame.coordinates(change)
        if (length := frame.norm(direction)) > 1e-10 * frame.scale / (np.abs(x).max() or 1):
            h = _STEP * frame.scale / length
            ahead, behind = (cost(frame.retract(sign * h * direction)) for sign in (1, -1))
            G[at] = (ahead - behind) / (2 * h)
    return G


def differenced(
    cost: Callable[[Point], float], x: Point, parts: list[Part], bases: Iterator[Array | None]
) -> Point:
    """`bases` are those of the cones among the parts."""
    G = copy_point(x)
    for part in parts:

        def of_part(new: Array, part: Part = part) -> float:
            return cost(part.put(x, new))

        if part.is_cone:
            G = part.put(G, _on_cone(of_part, part.get(x), next(bases)))
        else:
            G = part.put(G, _along_retraction(of_part, part.get(x), part))
    return G
