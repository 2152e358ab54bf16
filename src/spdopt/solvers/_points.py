"""Points as nested tuples of arrays."""

import numpy as np

from .._typing import Array, Function, Point


def map_parts(function: Function, *points: Point) -> Point:
    """Apply a function to the arrays of points, through any nesting of products."""
    if isinstance(points[0], tuple):
        return tuple(map_parts(function, *parts) for parts in zip(*points, strict=True))
    return function(*points)


def leaves(x: Point) -> list[Array]:
    return [leaf for part in x for leaf in leaves(part)] if isinstance(x, tuple) else [x]


def copy_point(x: Point) -> Point:
    return map_parts(np.array, x) if isinstance(x, tuple) else np.array(x)
