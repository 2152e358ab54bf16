"""Frames whose flat vectors are symmetric matrices, or stacks of them, row by row."""

from math import prod

import numpy as np

from .._linalg import diagonal, sym
from .._typing import Array
from ._base import Blocks, Frame

#: Under an exponential, one step changes no eigenvalue by more than e to this power. A longer one
#: can land where the cost has levelled off, and the metric hides the way back.
LONGEST_LOG_STEP = 3.0


class SymmetricFrame(Frame):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = prod(shape)

    @property
    def extent(self) -> Array:
        return diagonal(self.x).ravel()

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, np.ones(self.shape[:-2]))

    def matrices(self, vectors: Array) -> Array:
        return vectors.reshape(vectors.shape[:-1] + self.shape)

    def project(self, vector: Array) -> Array:
        return sym(self.matrices(vector)).ravel()
