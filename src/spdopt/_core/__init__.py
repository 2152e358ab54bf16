"""Compiled kernels: arrays in, arrays out, no GIL and no policy."""

from .kernels import (
    KERNELS,
    Ascent,
    Descent,
    Model,
    Pass,
    cholesky,
    congruence,
    eigh,
    inverse,
    retract,
    scatter,
    survey,
    transform_rows,
    two_loop,
)
from .routines import FLOOR

__all__ = [
    "FLOOR",
    "KERNELS",
    "Ascent",
    "Descent",
    "Model",
    "Pass",
    "cholesky",
    "congruence",
    "eigh",
    "inverse",
    "retract",
    "scatter",
    "survey",
    "transform_rows",
    "two_loop",
]
