"""Checking stacks of matrices, and working through them on several threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._threads import T, ordered_map
from .._typing import Array
from .._validation import as_positive_definite, check_option
from ..manifolds._toolkit import METRICS as _SPD_METRICS

Stacks = TypeVar("Stacks", Array, tuple[Array, Array])

METRICS = (*_SPD_METRICS, "correlation-quotient", "euclidean")
_COMPLEX_METRICS = ("affine-invariant", "correlation-quotient")


def check_matrices(name: str, value: ArrayLike, metric: str, *, stack: bool = False) -> Array:
    """Positive definite matrices; with `stack`, of shape (m, n, n)."""
    check_option("metric", metric, METRICS)
    array = as_positive_definite(name, value, allow_complex=True)
    if np.iscomplexobj(array) and metric not in _COMPLEX_METRICS:
        raise ValueError(
            f"{name} is complex, which the {metric!r} metric does not support. Use "
            "'affine-invariant' or 'correlation-quotient'."
        )
    if stack and (array.ndim != 3 or not len(array)):
        raise ValueError(f"{name} must have shape (m, n, n) with m >= 1; got {array.shape}.")
    return array


def check_pair(A: Array, B: Array) -> tuple[Array, Array]:
    """Matrices of one size and one dtype."""
    if A.shape[-1] != B.shape[-1]:
        raise ValueError(f"The matrices differ in size: {A.shape[-2:]} and {B.shape[-2:]}.")
    dtype = np.result_type(A, B)
    return A.astype(dtype, copy=False), B.astype(dtype, copy=False)


def broadcast_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise ValueError(f"Stacks of shapes {listed} cannot be broadcast together.") from None


def in_chunks(function: Callable[[slice], T], count: int, n: int, n_threads: int) -> list[T]:
    """`function` of consecutive slices, each worth a millisecond or two of decompositions."""
    size = max(2_000_000 // (n + 6) ** 3, 1)
    size = -(-size // 8) * 8 if n <= 64 else size  # whole vectors of matrices

    def chunk(i: int) -> T:
        return function(slice(i * size, min((i + 1) * size, count)))

    return ordered_map(chunk, max(-(-count // size), 1), n_threads)


def map_stack(function: Callable[[Array], Stacks], stack: Array, n_threads: int) -> Stacks:
    """Apply a function of stacks, which returns a stack or two."""
    parts = in_chunks(lambda part: function(stack[part]), len(stack), stack.shape[-1], n_threads)
    if isinstance(parts[0], tuple):
        first, second = map(np.concatenate, zip(*parts, strict=True))
        return first, second
    return np.concatenate(parts)
