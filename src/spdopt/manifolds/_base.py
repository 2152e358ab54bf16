"""What a manifold is: a way to give each point a frame of flat coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from .._typing import Array, Point, Seed
from .._validation import as_generator


class Blocks(NamedTuple):
    """Consecutive parts of a flat vector that a cost may weigh very differently: the factors of
    a product, and the matrices of a stack."""

    sizes: Array
    #: Each one's `Chart.scale`.
    scales: Array
    #: Whether it is Euclidean, so that its scale is a guess and its coordinates may have any units.
    flat: Array
    #: Whether it is in a `FactorFrame`, and so is tested by its cone.
    factored: Array

    @classmethod
    def alike(
        cls, size: int, scales: Array | float, flat: bool = False, factored: bool = False
    ) -> "Blocks":
        count = np.size(scales)
        kinds = np.full(count, flat), np.full(count, factored)
        return cls(np.full(count, size // count), np.ravel(scales), *kinds)

    def spread(self, values: Array) -> Array:
        """From one value for each block to one for each coordinate."""
        return np.repeat(values, self.sizes)

    def sums(self, vector: Array) -> Array:
        return np.bincount(self.spread(np.arange(len(self.sizes))), vector, len(self.sizes))


class Part(NamedTuple):
    """One array of a point or gradient: how to get it, and how to replace it."""

    manifold: "Manifold"
    get: Callable[[Point], Array]
    put: Callable[[Point, Array], Point]
    #: Whether it ranges over all positive definite matrices, under whatever metric.
    is_cone: bool = False
    #: Whether that metric puts singular matrices at a finite distance.
    reaches_edge: bool = False


class Chart(ABC):
    """All that a solver knows of a point: tangent vectors as flat arrays, and a step.

    The defaults describe an orthonormal frame, in which the metric is the dot product
    and transport is the identity. Other geometries override `lower` and `transport`.
    """

    #: Whether `lower` and `transport` are the identity.
    transport_free = True

    @property
    def scale(self) -> float:
        """The length of a step that changes the point by about its own size."""
        return 1.0

    @property
    def extent(self) -> Array:
        """Positive numbers that tend to 0 or infinity when the point runs away."""
        return np.array([self.scale])

    @abstractmethod
    def move(self, direction: Array, step: float) -> tuple[Self, Array]:
        """The frame at R(step * direction), and d/d(step) of that curve in its coordinates.

        Raises LinAlgError if the step leaves the manifold.
        """

    def max_step(self, direction: Array) -> float:
        """The longest step that stays safely inside the retraction's domain."""
        return np.inf

    def clip(self, direction: Array, step: float) -> float:
        """``min(step, max_step(direction))``, which may be much cheaper for a short step."""
        return min(step, self.max_step(direction))

    def lower(self, vectors: Array) -> Array:
        """Apply the metric to vectors of shape (..., size), so that dot products follow."""
        return vectors

    def transport(self, to: Self, vectors: Array) -> Array:
        """Carry vectors of shape (..., size) to another frame."""
        return vectors

    def project(self, vector: Array) -> Array:
        """The nearest flat array that stands for a tangent vector."""
        return vector

    def blocks(self, size: int) -> Blocks:
        """Of flat vectors, which have this size."""
        return Blocks.alike(size, self.scale)

    def inner(self, a: Array, b: Array) -> float:
        return float((a if self.transport_free else self.lower(a)).dot(b))

    def norm(self, a: Array) -> float:
        return abs(self.inner(a, a)) ** 0.5

    def residual(self, gradient: Array) -> float:
        """The gradient's norm under the manifold's own metric, whatever units the chart has."""
        return self.norm(gradient)


class PointChart(Chart):
    """A chart whose point can be shown to users."""

    x: Point


class Frame(PointChart):
    """A chart that also converts tangent vectors to and from the matrices that users see."""

    #: The length of a flat tangent vector.
    size: int

    @abstractmethod
    def coordinates(self, U: Point) -> Array:
        """The flat form of a tangent vector."""

    @abstractmethod
    def vector(self, a: Array) -> Point:
        """The tangent vector with flat form `a`."""

    @abstractmethod
    def gradient(self, G: Point) -> Array:
        """The Riemannian gradient, from the Euclidean one."""

    @abstractmethod
    def hessian(self, G: Point, H: Point, a: Array) -> Array:
        """The Riemannian Hessian on `a`. H is the derivative of G along ``vector(a)``."""

    def natural_units(self) -> Array:
        """For each coordinate, where the metric ignores the scale of the point."""
        return np.ones(self.size)

    def like(self, plain: "Frame") -> "Frame":
        """A manifold's frame at another point, in this frame's units."""
        return plain

    def retract(self, a: Array) -> Point:
        """The end of a unit step, which nothing shortens."""
        return self.move(a, 1.0)[0].x

    def exp(self, a: Array) -> Point:
        """The exponential map. By default the retraction is that map."""
        return self.retract(a)

    @abstractmethod
    def log(self, y: Point) -> Array:
        """The inverse of `exp`."""

    def random_direction(self, rng: np.random.Generator) -> Array:
        # Not the first draw: from the seed that made the point, that one is not tangent.
        a = self.project(rng.standard_normal((2, self.size))[1])
        return a / (self.norm(a) or 1.0)


class Manifold(ABC):
    """A Riemannian manifold. Points and tangent vectors are arrays of one shape.

    It is not for subclassing: make your own with `Submanifold`.
    """

    #: The dimension of the tangent space.
    dim: int

    @abstractmethod
    def _check_point(self, x: Point, name: str) -> Point:
        """A clean copy of the point, or a ValueError that says why it is none."""

    @abstractmethod
    def _check_vector(self, U: Point, name: str) -> Point:
        """A real array of a point's shape, which may be non-finite; or a ValueError."""

    @abstractmethod
    def _frame(self, x: Point) -> Frame: ...

    @abstractmethod
    def _random_point(self, rng: np.random.Generator) -> Point: ...

    def _parts_of(self) -> list[Part]:
        return [Part(self, lambda x: x, lambda x, new: new)]

    def _factored(self, x: Point, bases: Iterator[Array | None]) -> Frame:
        """The frame in which each cone that has a base is in a `FactorFrame`."""
        return self._frame(x)

    def _presentable(self, x: Point) -> Point:
        """A solver's point, moved within rounding if `_check_point` would refuse it."""
        return x

    def _at(self, x: Point, name: str = "x") -> Frame:
        return self._frame(self._check_point(x, name))

    def _locate(self, x: Point, U: Point) -> tuple[Frame, Array]:
        frame = self._at(x)
        return frame, frame.coordinates(self._check_vector(U, "the tangent vector"))

    def random_point(self, random_state: Seed = None) -> Point:
        """A random point, from a seed or generator.

        Parameters
        ----------
        random_state : int or Generator, optional

        Returns
        -------
        point
        """
        return self._random_point(as_generator(random_state))

    def random_tangent(self, x: Point, random_state: Seed = None) -> Point:
        """A random tangent vector of unit norm at `x`.

        Parameters
        ----------
        x : point
        random_state : int or Generator, optional

        Returns
        -------
        tangent vector
        """
        frame = self._at(x)
        return frame.vector(frame.random_direction(as_generator(random_state)))

    def inner_product(self, x: Point, u: Point, v: Point) -> float:
        """The metric at `x`.

        Parameters
        ----------
        x : point
        u, v : tangent vectors at `x`

        Returns
        -------
        float
        """
        frame, a = self._locate(x, u)
        return frame.inner(a, frame.coordinates(self._check_vector(v, "v")))

    def norm(self, x: Point, u: Point) -> float:
        """The length of the tangent vector `u` at `x`.

        Parameters
        ----------
        x : point
        u : tangent vector at `x`

        Returns
        -------
        float
        """
        frame, a = self._locate(x, u)
        return frame.norm(a)

    def gradient(self, x: Point, euclidean_gradient: Point) -> Point:
        """The Riemannian gradient at `x`.

        Parameters
        ----------
        x : point
        euclidean_gradient : array shaped like a point

        Returns
        -------
        tangent vector
        """
        frame = self._at(x)
        G = self._check_vector(euclidean_gradient, "euclidean_gradient")
        return frame.vector(frame.gradient(G))

    def hessian(
        self, x: Point, euclidean_gradient: Point, euclidean_hessian: Point, u: Point
    ) -> Point:
        """The Riemannian Hessian on `u`, given the Euclidean Hessian on `u`.

        Parameters
        ----------
        x : point
        euclidean_gradient, euclidean_hessian : arrays shaped like a point
        u : tangent vector at `x`

        Returns
        -------
        tangent vector
        """
        frame, a = self._locate(x, u)
        G = self._check_vector(euclidean_gradient, "euclidean_gradient")
        H = self._check_vector(euclidean_hessian, "euclidean_hessian")
        return frame.vector(frame.hessian(G, H, a))

    def retraction(self, x: Point, u: Point) -> Point:
        """The step from `x` along `u` that solvers take.

        Parameters
        ----------
        x : point
        u : tangent vector at `x`

        Returns
        -------
        point
        """
        frame, a = self._locate(x, u)
        return frame.retract(a)

    def exp(self, x: Point, u: Point) -> Point:
        """The end of the geodesic that leaves `x` with velocity `u`.

        Parameters
        ----------
        x : point
        u : tangent vector at `x`

        Returns
        -------
        point
        """
        frame, a = self._locate(x, u)
        return frame.exp(a)

    def log(self, x: Point, y: Point) -> Point:
        """The tangent vector at `x` whose geodesic ends at `y`.

        Parameters
        ----------
        x, y : points

        Returns
        -------
        tangent vector
        """
        frame = self._at(x)
        return frame.vector(frame.log(self._check_point(y, "y")))

    def distance(self, x: Point, y: Point) -> float:
        """The geodesic distance.

        Parameters
        ----------
        x, y : points

        Returns
        -------
        float
        """
        frame = self._at(x)
        return frame.norm(frame.log(self._check_point(y, "y")))

    def geodesic(self, x: Point, y: Point, t: float) -> Point:
        """The point at time `t` on the geodesic that is `x` at 0 and `y` at 1.

        Parameters
        ----------
        x, y : points
        t : float

        Returns
        -------
        point
        """
        frame = self._at(x)
        return frame.exp(t * frame.log(self._check_point(y, "y")))

    def transport(self, x: Point, y: Point, u: Point) -> Point:
        """Carry the tangent vector `u` from `x` to `y`, as solvers do.

        Parameters
        ----------
        x, y : points
        u : tangent vector at `x`

        Returns
        -------
        tangent vector
        """
        frame, a = self._locate(x, u)
        to = self._at(y, "y")
        return to.vector(frame.transport(to, a))


class ArrayManifold(Manifold):
    """A manifold whose points are single arrays."""

    #: The shape of a point.
    shape: tuple[int, ...]
    _dtype: type[np.inexact] = np.float64

    def _check_vector(self, U: Point, name: str) -> Array:
        array = np.asarray(U)
        if (
            array.dtype != self._dtype
            and array.dtype.kind not in "fiub" + np.dtype(self._dtype).kind
        ):
            found = repr(U) if array.ndim == 0 else f"dtype {array.dtype}"
            raise ValueError(f"{name} must be a real array; got {found}.")
        if array.shape != self.shape:
            raise ValueError(
                f"{name} must have the shape of the point, {self.shape}; got {array.shape}."
            )
        # A copy: the caller may write its next result into the same array.
        return array.astype(self._dtype)
