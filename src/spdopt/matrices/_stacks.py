"""Checking stacks of matrices, and working through them on several threads."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._blas import UNTHREADED_WIDTH, serial_blas
from .._config import choose_eigensolver
from .._linalg import sym, transpose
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


def _precision(value: object) -> float:
    if type(value) is np.ndarray and value.dtype == np.float64:
        return 0.0
    with suppress(TypeError, ValueError):  # of integers, or of what the checks will refuse
        return float(np.finfo(np.asarray(value).dtype).eps)
    return 0.0


def _passes_as_complex(array: Array, share: float) -> Array | None:
    """By a stricter test of symmetry than the one that explains a failure."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        gap = array - transpose(array)  # not finite if any entry is not
        if np.abs(gap).max() < ASYMMETRY * array.diagonal(0, -2, -1).real.min():
            array = sym(array)
            np.linalg.cholesky(array * (1 - share * np.eye(array.shape[-1])))
            return array
    return None


def _passes_quickly(array: Array, eps: float) -> Array | None:
    """The usual case: matrices that are all definite. It may share their memory."""
    n = array.shape[-1] if array.ndim > 1 and array.size and array.dtype.kind in "fc" else 0
    if not n or array.shape[-2] != n:
        return None
    share, count = rounding_share(n, eps), array.size // n**2
    if array.dtype.kind == "c":
        return _passes_as_complex(np.ascontiguousarray(array, np.complex128), share)
    array = np.ascontiguousarray(array, np.float64)

    def check(part: slice) -> int:
        if (kernel := choose_eigensolver(count, n)) == "blas":
            return _core.definiteness(array.reshape(-1, n, n)[part], share, ASYMMETRY)
        return _core.factor_stack(kernel, array.reshape(-1, n, n)[part], share, ASYMMETRY)

    if array.size <= UNTHREADED_WIDTH**2:
        verdict = _core.definiteness(array, share, ASYMMETRY) if count < 4 else check(slice(None))
    else:
        with threads_for(array) as n_threads:
            verdict = min(in_chunks(check, count, n, n_threads, cheap=True))
    return None if not verdict else sym(array) if verdict == 1 else array


def threads_for(*stacks: Array) -> AbstractContextManager[int, None]:
    """`serial_blas`, unless holding BLAS would take longer than the work."""
    little = sum(stack.size for stack in stacks) <= UNTHREADED_WIDTH**2
    return nullcontext(1) if little else serial_blas()


def check_matrices(name: str, value: ArrayLike, metric: str, *, stack: bool = False) -> Array:
    """Matrices on which the metric is defined; with `stack`, of shape (m, n, n).

    They may share the memory of `value`.
    """
    check_option("metric", metric, METRICS)
    if isinstance(value, list | tuple) and all(type(each) is np.ndarray for each in value):
        eps = max((_precision(each) for each in value), default=0.0)  # stacking would hide it
    else:
        eps = _precision(value)
    array = _passes_quickly(value, eps) if type(value) is np.ndarray else None
    if array is None:
        array = as_finite(name, value, allow_complex=True)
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
    if A.dtype == B.dtype:
        return A, B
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

    return [chunk(0)] if count <= size else ordered_map(chunk, -(-count // size), n_threads)


def map_stack(function: Callable[[Array], Stacks], stack: Array, n_threads: int) -> Stacks:
    """Apply a function of stacks, which returns a stack or two."""
    parts = in_chunks(lambda part: function(stack[part]), len(stack), stack.shape[-1], n_threads)
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], tuple):
        first, second = map(np.concatenate, zip(*parts, strict=True))
        return first, second
    return np.concatenate(parts)
