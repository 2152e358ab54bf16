"""Coordinates in which the edge of the cone is an ordinary place (Burer & Monteiro)."""

import numpy as np

from .._lazy import lazy
from .._linalg import any_factor, as_flat, diagonal, from_flat, square, sym, transpose
from .._typing import Array
from ._base import Blocks, Frame

_EPS, _TINY = np.finfo(float).eps, 1e-290


def with_margin(X: Array) -> Array:
    """Semidefinite matrices, with so much added to their diagonals that rounding leaves them
    definite. It overwrites them."""
    entries = diagonal(X)
    entries *= 1 + 8 * X.shape[-1] * _EPS
    entries += _TINY
    return X


class FactorFrame(Frame):
    """X = B Z Z^T B^T for a fixed base B. Flat vectors are changes of Z, which is any matrix."""

    def __init__(self, base: Array, Z: Array) -> None:
        self.base, self.Z, self.F = base, Z, base @ Z
        self.size = Z.size * Z.itemsize // 8

    @classmethod
    def at(cls, base: Array, x: Array) -> "FactorFrame":
        frame = cls(base, np.linalg.solve(base, any_factor(x)))
        frame.x = x
        return frame

    @lazy
    def x(self) -> Array:
        return with_margin(square(self.F))

    @property
    def extent(self) -> Array:
        return (np.abs(self.base) ** 2 + np.abs(self.F) ** 2).sum(axis=-1).ravel()

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, np.ones(self.Z.shape[:-2]), factored=True)

    def coordinates(self, U: Array) -> Array:
        half = np.linalg.solve(self.base, U) @ transpose(np.linalg.pinv(self.F))
        return as_flat(half / 2)

    def vector(self, a: Array) -> Array:
        return 2 * sym(self.base @ from_flat(a, self.Z) @ transpose(self.F))

    def gradient(self, G: Array) -> Array:
        return as_flat(transpose(self.base) @ ((G + transpose(G)) @ self.F))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        bend = transpose(self.base) @ (G + transpose(G)) @ self.base @ from_flat(a, self.Z)
        return self.gradient(H) + as_flat(bend)

    def move(self, direction: Array, step: float) -> tuple["FactorFrame", Array]:
        return FactorFrame(self.base, self.Z + step * from_flat(direction, self.Z)), direction

    def log(self, y: Array) -> Array:
        return as_flat(self.at(self.base, y).Z - self.Z)
