"""Submanifolds of the matrices: tangent vectors are their own coordinates."""

from abc import abstractmethod

import numpy as np

from .._typing import Array
from ._base import Frame

_ROUNDING = 16 * np.finfo(float).eps  # of the Euclidean gradient: a projection's own error


class EmbeddedFrame(Frame):
    """Transport projects onto the new tangent space, which is no isometry."""

    transport_free = False

    def __init__(self, x: Array) -> None:
        self.x, self.size = x, x.size

    @abstractmethod
    def tangent(self, Z: Array) -> Array:
        """The orthogonal projection of matrices with a point's shape, after any leading axes."""

    def coordinates(self, U: Array) -> Array:
        return self.tangent(U).ravel()

    def vector(self, a: Array) -> Array:
        return a.reshape(a.shape[:-1] + self.x.shape)

    def gradient(self, G: Array) -> Array:
        # Twice, as G is mostly normal near a minimum, and rounding leaves some of that.
        gradient = self.coordinates(self.tangent(G))
        is_rounding = gradient.dot(gradient) < _ROUNDING**2 * np.vdot(G, G)
        return 0 * gradient if is_rounding else gradient

    def shoot(self, y: Array) -> Array:
        """`log`, where it has no closed form."""
        a, size = np.zeros(self.size), np.abs(self.x).max()
        for _ in range(1000):
            miss = y - self.exp(a)
            if np.abs(miss).max() < 1e-13 * size:
                return a
            a = a + self.coordinates(miss)
            if not self.norm(a) < 10 * (np.linalg.norm(self.x) + np.linalg.norm(y)):
                break
        raise ValueError("No geodesic was found: here, log needs points that are not far apart.")

    def project(self, vector: Array) -> Array:
        return self.tangent(self.vector(vector)).reshape(vector.shape)

    def transport(self, to: "EmbeddedFrame", vectors: Array) -> Array:
        return to.project(vectors)
