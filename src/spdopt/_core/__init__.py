"""Compiled kernels: arrays in, arrays out, no GIL and no policy."""

from .kernels import KERNELS, Descent, Pass, cholesky, congruence, eigh, inverse, retract, two_loop

__all__ = [
    "KERNELS",
    "Descent",
    "Pass",
    "cholesky",
    "congruence",
    "eigh",
    "inverse",
    "retract",
    "two_loop",
]
