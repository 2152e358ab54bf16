"""Products of manifolds."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._lazy import lazy
from .._typing import Array, Point
from ._base import Blocks, Frame, Manifold, Part


def _join(parts: Iterable[Array]) -> Array:
    return np.concatenate(list(parts), axis=-1)


class _ProductFrame(Frame):
    def __init__(self, frames: Sequence[Frame]) -> None:
        self.frames = frames
        edges = list(accumulate((frame.size for frame in frames), initial=0))
        self.size = edges[-1]
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.transport_free = all(frame.transport_free for frame in frames)

    def _split(self, vectors: Array, *others: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        parts = (vectors[..., part] for part in self.slices)
        return zip(self.frames, parts, *others, strict=True)

    @lazy
    def x(self) -> Point:
        return tuple(frame.x for frame in self.frames)

    @property
    def scale(self) -> float:
        return max(frame.scale for frame in self.frames)

    @property
    def extent(self) -> Array:
        return _join(frame.extent for frame in self.frames)

    def coordinates(self, U: Point) -> Array:
        return _join(frame.coordinates(u) for frame, u in zip(self.frames, U, strict=True))

    def vector(self, a: Array) -> Point:
        return tuple(frame.vector(part) for frame, part in self._split(a))

    def gradient(self, G: Point) -> Array:
        return _join(frame.gradient(g) for frame, g in zip(self.frames, G, strict=True))

    def hessian(self, G: Point, H: Point, a: Array) -> Array:
        return _join(frame.hessian(g, h, part) for frame, part, g, h in self._split(a, G, H))

    def move(self, direction: Array, step: float) -> tuple["_ProductFrame", Array]:
        moves = [frame.move(part, step) for frame, part in self._split(direction)]
        return _ProductFrame([frame for frame, _ in moves]), _join(v for _, v in moves)

    def max_step(self, direction: Array) -> float:
        return min(frame.max_step(part) for frame, part in self._split(direction))

    def clip(self, direction: Array, step: float) -> float:
        return min(frame.clip(part, step) for frame, part in self._split(direction))

    def lower(self, vectors: Array) -> Array:
        if self.transport_free:
            return vectors
        return _join(frame.lower(part) for frame, part in self._split(vectors))

    def transport(self, to: "_ProductFrame", vectors: Array) -> Array:
        if self.transport_free:
            return vectors
        return _join(old.transport(new, part) for old, part, new in self._split(vectors, to.frames))

    def blocks(self, size: int) -> Blocks:
        each = (frame.blocks(frame.size) for frame in self.frames)
        return Blocks(*map(_join, zip(*each, strict=True)))

    def natural_units(self) -> Array:
        return _join(frame.natural_units() for frame in self.frames)

    def project(self, vector: Array) -> Array:
        return _join(frame.project(part) for frame, part in self._split(vector))

    def retract(self, a: Array) -> Point:
        return tuple(frame.retract(part) for frame, part in self._split(a))

    def exp(self, a: Array) -> Point:
        return tuple(frame.exp(part) for frame, part in self._split(a))

    def log(self, y: Point) -> Array:
        return _join(frame.log(part) for frame, part in zip(self.frames, y, strict=True))


class Product(Manifold):
    """Tuples with one point of each manifold, such as ``Product(SPD(3), Euclidean(3))``.

    For many SPD matrices of one size, ``SPD(n, stack=k)`` is faster.

    Parameters
    ----------
    *manifolds : Manifold

    Examples
    --------
    >>> from spdopt.manifolds import SPD, Euclidean, Product
    >>> covariance, mean = Product(SPD(3), Euclidean(3)).random_point(0)
    >>> covariance.shape, mean.shape
    ((3, 3), (3,))
    """

    def __init__(self, *manifolds: Manifold | Sequence[Manifold]) -> None:
        first = manifolds[0] if len(manifolds) == 1 else None
        factors: Sequence[Any] = first if isinstance(first, Sequence) else manifolds
        if not factors or not all(isinstance(factor, Manifold) for factor in factors):
            raise ValueError(f"Product takes one or more manifolds; got {manifolds!r}.")
        self.manifolds: tuple[Manifold, ...] = tuple(factors)
        self.dim = sum(factor.dim for factor in self.manifolds)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.manifolds))})"

    def _parts(self, value: Point, name: str) -> Iterator[tuple[Manifold, Point, str]]:
        count = len(self.manifolds)
        is_sequence = isinstance(value, tuple | list) or np.ndim(value) > 0
        if not is_sequence or len(value) != count:
            raise ValueError(f"{name} must be a sequence of {count} parts, one for each of {self}.")
        return ((self.manifolds[i], value[i], f"{name}[{i}]") for i in range(count))

    def _check_point(self, x: Point, name: str) -> Point:
        return tuple(m._check_point(part, label) for m, part, label in self._parts(x, name))

    def _check_vector(self, U: Point, name: str) -> Point:
        return tuple(m._check_vector(part, label) for m, part, label in self._parts(U, name))

    def _frame(self, x: Point) -> Frame:
        return _ProductFrame([m._frame(part) for m, part in zip(self.manifolds, x, strict=True)])

    def _parts_of(self) -> list[Part]:
        def within(i: int, part: Part) -> Part:
            return part._replace(
                get=lambda x: part.get(x[i]),
                put=lambda x, new: (*x[:i], part.put(x[i], new), *x[i + 1 :]),
            )

        return [within(i, part) for i, m in enumerate(self.manifolds) for part in m._parts_of()]

    def _factored(self, x: Point, bases: Iterator[Array | None]) -> Frame:
        parts = zip(self.manifolds, x, strict=True)
        return _ProductFrame([m._factored(part, bases) for m, part in parts])

    def _presentable(self, x: Point) -> Point:
        return tuple(m._presentable(part) for m, part in zip(self.manifolds, x, strict=True))

    def _random_point(self, rng: np.random.Generator) -> Point:
        return tuple(factor._random_point(rng) for factor in self.manifolds)
