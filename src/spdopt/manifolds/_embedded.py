"""Submanifolds of the matrices: tangent vectors are their own coordinates."""

from abc import abstractmethod

from .._typing import Array
from ._base import Frame


class EmbeddedFrame(Frame):
    """Transport projects onto the new tangent space, which is no isometry."""

    transport_free = False

    def __init__(self, x: Array) -> None:
        self.x, self.size = x, x.size

    @abstractmethod
    def tangent(self, Z: Array) -> Array:
        """The orthogonal projection of matrices of shape (..., n, p)."""

    def coordinates(self, U: Array) -> Array:
        return self.tangent(U).ravel()

    def vector(self, a: Array) -> Array:
        return a.reshape(a.shape[:-1] + self.x.shape)

    def gradient(self, G: Array) -> Array:
        # Twice, as G is mostly normal near a minimum, and rounding leaves some of that.
        return self.coordinates(self.tangent(G))

    def project(self, vector: Array) -> Array:
        return self.tangent(self.vector(vector)).reshape(vector.shape)

    def transport(self, to: "EmbeddedFrame", vectors: Array) -> Array:
        return to.project(vectors)
