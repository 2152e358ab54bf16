"""The affine-invariant metric tr(X^-1 U X^-1 V), mapped and unmapped (Godaz et al.)."""

from abc import abstractmethod

import numpy as np

from .. import _core
from .._lazy import lazy
from .._linalg import (
    compose,
    factor_spectrum,
    invert_lower,
    sym,
    transpose,
    triangular_factor,
)
from .._typing import Array
from ._symmetric import LONGEST_LOG_STEP, SymmetricFrame

# How far below zero an eigenvalue t of a mapped step may go. 1 + t + t^2 / 2 turns back up at -1.
_DEEPEST = {"second-order": 1.0, "euclidean": 0.9, "exp": LONGEST_LOG_STEP}


def retract(L: Array, A: Array, step: float, retraction: str) -> tuple[Array, Array]:
    """The factor of L r(step A) L^T, and the curve's velocity in that factor's frame."""
    if retraction != "exp":
        return _core.retract(L, A, step, retraction == "second-order")
    values, Q = np.linalg.eigh(A)
    half = Q * np.exp(step / 2 * values)[..., None, :]
    C = triangular_factor(half)
    return L @ C, compose(invert_lower(C) @ half, values)


class CholeskyFrame(SymmetricFrame):
    """X = L L^T, and the tangent vector U has coordinates L^-1 U L^-T."""

    def __init__(self, L: Array, retraction: str) -> None:
        super().__init__(L.shape)
        self.L = L
        self.retraction = retraction

    @lazy
    def x(self) -> Array:
        return _core.squares(self.L)

    @property
    def extent(self) -> Array:
        return self.L.diagonal(0, -2, -1).ravel() ** 2

    def coordinates(self, U: Array) -> Array:
        return _core.congruence(self.L, U, solve=True).ravel()

    def vector(self, a: Array) -> Array:
        return _core.congruence(self.L, self.matrices(a))

    def gradient(self, G: Array) -> Array:
        return _core.congruence(self.L, G, transpose=True).ravel()

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        curvature = self.matrices(a) @ self.matrices(self.gradient(G))
        return self.gradient(H) + sym(curvature).ravel()

    def move(self, direction: Array, step: float) -> tuple["CholeskyFrame", Array]:
        L, velocity = retract(self.L, self.matrices(direction), step, self.retraction)
        return CholeskyFrame(L, self.retraction), velocity.ravel()

    def max_step(self, direction: Array) -> float:
        smallest = np.linalg.eigvalsh(self.matrices(direction)).min()
        return -_DEEPEST[self.retraction] / smallest if smallest < 0 else np.inf

    def clip(self, direction: Array, step: float) -> float:
        reach, A = step / _DEEPEST[self.retraction], self.matrices(direction)
        if reach * reach * direction.dot(direction) < 1 or _core.is_above(A, -1 / reach):
            return step
        return super().clip(direction, step)

    def exp(self, a: Array) -> Array:
        values, Q = np.linalg.eigh(self.matrices(a))
        return compose(self.L @ Q, np.exp(values))

    def log(self, y: Array) -> Array:
        values, Q = factor_spectrum(_core.inverse(self.L) @ _core.cholesky(y))
        return compose(Q, np.log(values)).ravel()

    @lazy
    def rotation(self) -> Array:
        """The orthogonal R with X^(1/2) = L R^T."""
        left, _, right = np.linalg.svd(self.L)
        return left @ right


class _Recoordinated(SymmetricFrame):
    """The same geometry and steps as a Cholesky frame, in other coordinates."""

    def __init__(self, inner: CholeskyFrame) -> None:
        super().__init__(inner.shape)
        self.cholesky = inner

    @abstractmethod
    def _in(self, vectors: Array) -> Array:
        """Our coordinates to the Cholesky frame's."""

    @abstractmethod
    def _out(self, vectors: Array) -> Array:
        """The Cholesky frame's coordinates to ours."""

    def _like(self, inner: CholeskyFrame) -> "_Recoordinated":
        return type(self)(inner)

    @lazy
    def x(self) -> Array:
        return self.cholesky.x

    def coordinates(self, U: Array) -> Array:
        return self._out(self.cholesky.coordinates(U))

    def vector(self, a: Array) -> Array:
        return self.cholesky.vector(self._in(a))

    def gradient(self, G: Array) -> Array:
        return self._out(self.cholesky.gradient(G))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self._out(self.cholesky.hessian(G, H, self._in(a)))

    def move(self, direction: Array, step: float) -> tuple["_Recoordinated", Array]:
        inner, velocity = self.cholesky.move(self._in(direction), step)
        frame = self._like(inner)
        return frame, frame._out(velocity)

    def max_step(self, direction: Array) -> float:
        return self.cholesky.max_step(self._in(direction))

    def clip(self, direction: Array, step: float) -> float:
        return self.cholesky.clip(self._in(direction), step)

    def exp(self, a: Array) -> Array:
        return self.cholesky.exp(self._in(a))

    def log(self, y: Array) -> Array:
        return self._out(self.cholesky.log(y))

    def _sandwich(self, F: Array, vectors: Array) -> Array:
        return sym(F @ self.matrices(vectors) @ transpose(F)).reshape(vectors.shape)


class InverseSqrtFrame(_Recoordinated):
    """The tangent vector U has coordinates X^(-1/2) U X^(-1/2)."""

    def _in(self, vectors: Array) -> Array:
        return self._sandwich(transpose(self.cholesky.rotation), vectors)

    def _out(self, vectors: Array) -> Array:
        return self._sandwich(self.cholesky.rotation, vectors)


class UnmappedFrame(_Recoordinated):
    """The classical form: U is its own coordinates, and every transport costs O(n^3)."""

    transport_free = False

    def __init__(self, inner: CholeskyFrame, transport: str) -> None:
        super().__init__(inner)
        self.kind = transport
        self.W = _core.inverse(inner.L)

    def _like(self, inner: CholeskyFrame) -> "UnmappedFrame":
        return UnmappedFrame(inner, self.kind)

    def _in(self, vectors: Array) -> Array:
        return self._sandwich(self.W, vectors)

    def _out(self, vectors: Array) -> Array:
        return self._sandwich(self.cholesky.L, vectors)

    @lazy
    def _inverse(self) -> Array:
        return transpose(self.W) @ self.W

    def lower(self, vectors: Array) -> Array:
        return self._sandwich(self._inverse, vectors)

    def transport(self, to: "UnmappedFrame", vectors: Array) -> Array:
        old, new = self.cholesky, to.cholesky
        if self.kind == "cholesky":
            E = new.L @ self.W
        elif self.kind == "inverse-sqrt":
            E = new.L @ transpose(new.rotation) @ old.rotation @ self.W
        else:  # parallel: E = (Y X^-1)^(1/2)
            values, Q = factor_spectrum(self.W @ new.L)
            E = old.L @ compose(Q, np.sqrt(values)) @ self.W
        return self._sandwich(E, vectors)
