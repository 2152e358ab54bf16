"""Coordinates in which the factors of a product, or the matrices of a stack, bend alike."""

from typing import NamedTuple, Self

import numpy as np

from .._lazy import lazy
from .._typing import Array, Point
from ..manifolds._toolkit import Blocks, Frame
from ._curvature import block_curvatures, block_norms
from ._function import FunctionIterate

_WORTHWHILE = 8  # units that change by less than this factor do not repay a solver's restart
_MOST_COORDINATES = 64  # of a Euclidean factor, for its whole Hessian to be measured
_STEP = 1e-5  # for that, as a share of the length over which the cost changes by its own size
_TRIES = 8  # to find that length
_FLATTEST = 1e-8  # eigenvalue of such a Hessian with a unit diagonal


class Units(NamedTuple):
    """A unit for each block. Some Euclidean blocks have a matrix of them instead."""

    each: Array
    matrices: dict[int, Array]
    #: A further factor for each coordinate.
    natural: Array

    def differ_from(self, old: "Units") -> bool:
        ratios = [*np.delete(self.each / old.each, list(self.matrices))]
        for b, new in self.matrices.items():
            before = old.matrices.get(b, np.eye(len(new))) * old.each[b]
            ratios += [*np.linalg.svd(np.linalg.solve(before, new), compute_uv=False)]
        spreads = (np.max(each) / np.min(each) for each in (ratios, self.natural / old.natural))
        return bool(max(spreads) > _WORTHWHILE)


class _Layout(NamedTuple):
    """Units as they act on a flat vector. All frames of a run share them."""

    factors: Array
    #: Where each matrix acts, and it with its inverse.
    parts: list[tuple[slice, tuple[Array, Array]]]

    @classmethod
    def of(cls, blocks: Blocks, units: Units) -> "_Layout":
        parts = [(_place(blocks, b), (T, np.linalg.inv(T))) for b, T in units.matrices.items()]
        return cls(blocks.spread(units.each) * units.natural, parts)


class BalancedFrame(Frame):
    """Another frame, with its coordinates in these units. Any solver is then preconditioned."""

    def __init__(self, plain: Frame, units: Units, layout: "_Layout | None" = None) -> None:
        self.plain, self.units, self.size = plain, units, plain.size
        self.x, self.transport_free = plain.x, plain.transport_free
        self.layout = layout or _Layout.of(self.own, units)
        self.lower, self.project = plain.lower, plain.project  # type: ignore[method-assign]

    @lazy
    def own(self) -> Blocks:
        return self.plain.blocks(self.size)

    def _times(self, a: Array, transposed: bool = False, inverse: bool = False) -> Array:
        result = a / self.layout.factors if inverse else a * self.layout.factors
        for part, matrices in self.layout.parts:
            T = matrices[inverse]
            result[part] = result[part] @ T if transposed else T @ result[part]
        return result

    def blocks(self, size: int) -> Blocks:
        scales = self.own.scales / self.units.each
        for b, T in self.units.matrices.items():  # the cost's own length, if that is shorter
            scales[b] = np.clip(scales[b] / np.abs(T).max(), 1e-6, 1)
        return self.own._replace(scales=scales)

    @property
    def scale(self) -> float:
        blocks = self.blocks(self.size)
        return float(blocks.scales[blocks.flat == blocks.flat.all()].max())

    @property
    def extent(self) -> Array:
        return self.plain.extent

    def residual(self, gradient: Array) -> float:
        return self.plain.norm(self._times(gradient, transposed=True, inverse=True))

    def coordinates(self, U: Point) -> Array:
        return self._times(self.plain.coordinates(U), inverse=True)

    def vector(self, a: Array) -> Point:
        return self.plain.vector(self._times(a))

    def gradient(self, G: Point) -> Array:
        return self._times(self.plain.gradient(G), transposed=True)

    def hessian(self, G: Point, H: Point, a: Array) -> Array:
        return self._times(self.plain.hessian(G, H, self._times(a)), transposed=True)

    def log(self, y: Point) -> Array:
        return self._times(self.plain.log(y), inverse=True)

    def move(self, direction: Array, step: float) -> tuple[Self, Array]:
        plain, velocity = self.plain.move(self._times(direction), step)
        return self.like(plain), self._times(velocity, inverse=True)

    def like(self, plain: Frame) -> Self:
        return type(self)(plain, self.units, self.layout)

    def max_step(self, direction: Array) -> float:
        return self.plain.max_step(self._times(direction))

    def clip(self, direction: Array, step: float) -> float:
        return self.plain.clip(self._times(direction), step)

    def transport(self, to: Self, vectors: Array) -> Array:
        return self.plain.transport(to.plain, vectors)


def _place(blocks: Blocks, b: int) -> slice:
    start = int(blocks.sizes[:b].sum())
    return slice(start, start + int(blocks.sizes[b]))


def _hessian_column(at: FunctionIterate, j: int, guess: float, weight: float) -> Array:
    """By a step that suits the coordinate's own units, which are found on the way."""
    axis, step = np.zeros(at.frame.size), _STEP * guess
    axis[j] = 1
    for _ in range(_TRIES):
        there = at.objective.trial(at, axis, step).iterate
        column = (
            np.full(len(axis), np.inf) if there is None else (there.gradient - at.gradient) / step
        )
        better = _STEP * np.sqrt(weight / np.abs(column[j])) if np.isfinite(column[j]) else 0
        if 1e-2 < better / step < 1e2:
            return column
        step *= np.clip(better / step, 1e-8, 1e8)
    return np.zeros(len(axis))


def _flat_units(at: FunctionIterate, part: slice, guesses: Array, weight: float) -> Array:
    """T, such that T^T H T is about `weight` times the identity."""
    indices = range(part.start, part.stop)
    H = np.array(
        [_hessian_column(at, *each, weight)[part] for each in zip(indices, guesses, strict=True)]
    )
    diagonal = np.abs(H.diagonal())
    lengths = np.where(diagonal > 0, np.sqrt(weight / diagonal), guesses)
    H = np.nan_to_num(H * np.outer(lengths, lengths) / weight, posinf=0, neginf=0)
    np.fill_diagonal(H, np.where(diagonal > 0, H.diagonal(), 1))
    values, Q = np.linalg.eigh((H + H.T) / 2)
    return lengths[:, None] * (Q / np.sqrt(np.maximum(np.abs(values), _FLATTEST)) @ Q.T)


def _measured(at: FunctionIterate, blocks: Blocks, old: Units, new: Units) -> Units:
    # A block's weight is what a step of its own size changes in the cost.
    bends = np.abs(block_curvatures(at.objective, at, blocks)) * blocks.scales
    weights = np.fmax(bends, block_norms(at, blocks)) * blocks.scales
    weight = weights[blocks.flat == blocks.flat.all()].max()
    if not 0 < weight < np.inf:
        return new
    each, matrices = blocks.scales * np.sqrt(weight / np.where(weights > 0, weights, weight)), {}
    for b, size in enumerate(blocks.sizes):
        if blocks.flat[b] and 0 < size <= _MOST_COORDINATES:
            guesses = np.abs(old.matrices.get(b, np.eye(size)).diagonal())
            each[b], matrices[b] = 1, _flat_units(at, _place(blocks, b), guesses, weight)
    return Units(each, matrices, new.natural)


def balanced(current: FunctionIterate) -> FunctionIterate:
    """The same point in better units; or itself, if its own are good enough."""
    frame = current.frame
    plain = frame.plain if isinstance(frame, BalancedFrame) else frame
    blocks, natural = plain.blocks(plain.size), plain.natural_units()
    if frame is plain and np.count_nonzero(blocks.sizes) < 2 and (natural == 1).all():
        return current
    new = Units(np.ones(len(blocks.sizes)), {}, natural)
    old = frame.units if isinstance(frame, BalancedFrame) else new._replace(natural=np.ones(1))
    if np.count_nonzero(blocks.sizes) > 1:
        new = _measured(current.in_frame(BalancedFrame(plain, new)), blocks, old, new)
    return current.in_frame(BalancedFrame(plain, new)) if new.differ_from(old) else current
