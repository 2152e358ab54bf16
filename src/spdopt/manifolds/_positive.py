"""Arrays of positive numbers."""

from collections.abc import Iterator
from math import prod

import numpy as np

from .._typing import Array, Point
from .._validation import as_finite, check_shape, indexed
from ._base import ArrayManifold, Blocks, Frame, Part
from ._symmetric import LONGEST_LOG_STEP


class _LogFrame(Frame):
    def __init__(self, x: Array) -> None:
        self.x, self.size = np.asarray(x), x.size

    @property
    def extent(self) -> Array:
        return self.x.ravel()

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, np.ones(self.x.shape))

    def coordinates(self, U: Array) -> Array:
        return np.ravel(U / self.x)

    def vector(self, a: Array) -> Array:
        return a.reshape(self.x.shape) * self.x

    def gradient(self, G: Array) -> Array:
        return np.ravel(G * self.x)

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.gradient(H) + a * self.gradient(G)

    def move(self, direction: Array, step: float) -> tuple["_LogFrame", Array]:
        return _LogFrame(self.vector(np.exp(step * direction))), direction

    def max_step(self, direction: Array) -> float:
        smallest = direction.min()
        return -LONGEST_LOG_STEP / smallest if smallest < 0 else np.inf

    def log(self, y: Array) -> Array:
        return np.log(y / self.x).ravel()


class _RootFrame(Frame):
    """`FactorFrame`, for numbers: x = (base z)^2."""

    def __init__(self, base: Array, z: Array) -> None:
        self.base, self.z, self.size = base, z, z.size
        self.x = np.asarray((base * z) ** 2 + 1e-290)

    @property
    def extent(self) -> Array:
        return np.ravel(self.base**2 + self.x)

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, np.ones(self.x.shape), factored=True)

    def coordinates(self, U: Array) -> Array:
        return np.ravel(U / (2 * self.base**2 * self.z))

    def vector(self, a: Array) -> Array:
        return 2 * self.base**2 * self.z * a.reshape(self.x.shape)

    def gradient(self, G: Array) -> Array:
        return np.ravel(self.vector(G))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.gradient(H) + np.ravel(2 * self.base**2 * G) * a

    def move(self, direction: Array, step: float) -> tuple["_RootFrame", Array]:
        return _RootFrame(self.base, self.z + step * direction.reshape(self.x.shape)), direction

    def log(self, y: Array) -> Array:
        return np.ravel(np.sqrt(y) / self.base - self.z)


class Positive(ArrayManifold):
    """Arrays of positive numbers, such as variances. Steps are taken in their logarithms.

    As on `SPD`, `minimize` also reaches a minimum at which some of them are zero.

    Parameters
    ----------
    *shape : int

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize
    >>> from spdopt.manifolds import Positive
    >>> target = np.array([2.0, -1.0])
    >>> def cost(x):
    ...     return ((x - target) ** 2).sum(), 2 * (x - target)
    >>> minimize(cost, [1, 1], jac=True, manifold=Positive(2)).x.round(6)
    array([2., 0.])
    """

    def __init__(self, *shape: int) -> None:
        self.shape = check_shape(shape, 1)
        self.dim = prod(self.shape)

    def __repr__(self) -> str:
        return f"Positive({', '.join(map(str, self.shape))})"

    def _check_point(self, x: Point, name: str) -> Array:
        array = as_finite(name, x, self.shape)
        if array.min() <= 0:
            place = indexed(name, np.unravel_index(array.argmin(), self.shape))
            raise ValueError(f"{place} is {array.min()}; it must be positive.")
        return array.copy()

    def _frame(self, x: Array) -> Frame:
        return _LogFrame(x)

    def _parts_of(self) -> list[Part]:
        def put(x: Array, new: Array) -> Array:
            return new[..., 0, 0]

        return [Part(self, lambda x: np.asarray(x)[..., None, None], put, is_cone=True)]

    def _factored(self, x: Array, bases: Iterator[Array | None]) -> Frame:
        if (base := next(bases)) is None:
            return self._frame(x)
        return _RootFrame(base[..., 0, 0], np.asarray(np.sqrt(x) / base[..., 0, 0]))

    def _random_point(self, rng: np.random.Generator) -> Array:
        return np.asarray(np.exp(rng.standard_normal(self.shape)))
