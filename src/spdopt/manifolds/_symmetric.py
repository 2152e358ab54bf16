"""Frames whose flat vectors are symmetric matrices, or stacks of them, row by row."""

from math import prod

from .._linalg import diagonal, sym
from .._typing import Array
from ._base import Frame


class SymmetricFrame(Frame):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = prod(shape)

    @property
    def extent(self) -> Array:
        return diagonal(self.x).ravel()

    def matrices(self, vectors: Array) -> Array:
        return vectors.reshape(vectors.shape[:-1] + self.shape)

    def project(self, vector: Array) -> Array:
        return sym(self.matrices(vector)).ravel()
