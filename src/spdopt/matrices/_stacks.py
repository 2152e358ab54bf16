"""Checking stacks of matrices, and working through them on several threads."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._blas import default_threads
from .._config import choose_eigensolver
from .._linalg import sym
from .._threads import T, ordered_map
from .._typing import Array
from .._validation import (
    ASYMMETRY,
    as_finite,
    as_positive_definite,
    as_semidefinite,
    check_option,
    rounding_share,
)
from ..manifolds._toolkit import METRICS as _SPD_METRICS

Stacks = TypeVar("Stacks", Array, tuple[Array, Array])

METRICS = (*_SPD_METRICS, "correlation-quotient", "euclidean")
SINGULAR_METRICS = ("bures-wasserstein", "euclidean")
_COMPLEX_METRICS = ("affine-invariant", "correlation-quotient")


def _precision(value: object) -> float:
    with suppress(TypeError, ValueError):  # of integers, or of what the checks will refuse
        return float(np.finfo(np.asarray(value).dtype).eps)
    return 0.0


def _passes_in_lanes(array: Array, eps: float) -> Array | None:
    """The usual case, quickly: small real matrices, all definite. It may share their memory."""
    n = array.shape[-1] if array.ndim > 2 and array.size and array.dtype.kind == "f" else 0
    if (
        not n
        or array.shape[-2] != n
        or (kernel := choose_eigensolver(array.size // n**2, n)) == "blas"
    ):
        return None
    array = np.ascontiguousarray(array, np.float64)
    stack, share = array.reshape(-1, n, n), rounding_share(n, eps)

    def check(part: slice) -> int:
        return _core.factor_stack(kernel, stack[part], share, ASYMMETRY)

    verdict = min(in_chunks(check, len(stack), n, default_threads(), cheap=True))
    return None if not verdict else sym(array) if verdict == 1 else array


def check_matrices(name: str, value: ArrayLike, metric: str, *, stack: bool = False) -> Array:
    """Matrices on which the metric is defined; with `stack`, of shape (m, n, n).

    They may share the memory of `value`.
    """
    check_option("metric", metric, METRICS)
    if isinstance(value, list | tuple) and all(type(each) is np.ndarray for each in value):
        eps = max((_precision(each) for each in value), default=0.0)  # stacking would hide it
    else:
        eps = _precision(value)
    array = _passes_in_lanes(value, eps) if type(value) is np.ndarray else None
    if array is None:
        array = as_finite(name, value, allow_complex=True)
        if np.iscomplexobj(array) and metric not in _COMPLEX_METRICS:
            raise ValueError(
                f"{name} is complex, which the {metric!r} metric does not support. Use "
                "'affine-invariant' or 'correlation-quotient'."
            )
        try:
            array = as_positive_definite(name, array, allow_complex=True, eps=eps)
        except ValueError:
            if metric not in SINGULAR_METRICS:
                raise
            array = None
        array = as_semidefinite(name, value, eps) if array is None else array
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


def in_chunks(
    function: Callable[[slice], T], count: int, n: int, n_threads: int, cheap: bool = False
) -> list[T]:
    """`function` of consecutive slices, each worth half a millisecond of eigendecompositions, or
    of `cheap` work such as factoring."""
    size = max(2**16 // n**2 if cheap else 600_000 // (n + 6) ** 3, 1)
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
