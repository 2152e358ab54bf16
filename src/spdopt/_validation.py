"""Argument checks whose errors name the argument, the place and the value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike

from ._typing import Array, Seed

# Relative to sqrt(A_ii A_jj). Wide enough for matrices that were computed in float32.
ASYMMETRY = 1e-5


def check_option(name: str, value: object, options: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_integer(name: str, value: object, minimum: int) -> int:
    if type(value) is int and value >= minimum:  # an abstract class takes long to ask
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_real(name: str, value: object, minimum: float = 0.0, *, strict: bool = False) -> float:
    number = float(value) if isinstance(value, float | Real) else np.nan
    if not (math.isfinite(number) and (number > minimum if strict else number >= minimum)):
        bound = "above" if strict else "of at least"
        raise ValueError(f"{name} must be a finite number {bound} {minimum:g}; got {value!r}.")
    return number


def check_shape(sizes: tuple[object, ...], least: int) -> tuple[int, ...]:
    """From sizes, or from one tuple of them."""
    sizes = sizes[0] if len(sizes) == 1 and isinstance(sizes[0], tuple) else sizes
    return tuple(check_integer("Each size", size, least) for size in sizes)


def as_generator(seed: Seed) -> np.random.Generator:
    """A generator that never draws on NumPy's global state, unless `np.random` itself is given."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    if cast(object, seed) is np.random:
        return np.random.default_rng(np.random.randint(2**31, size=4))  # noqa: NPY002
    if isinstance(seed, int | Integral) and int(seed) >= 0:
        return np.random.default_rng(int(seed))
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    raise ValueError(
        "random_state must be None, an integer of at least 0, a Generator or a RandomState; got "
        f"{seed!r}."
    )


def indexed(name: str, index: Collection[SupportsIndex]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def as_finite(
    name: str,
    value: ArrayLike,
    shape: tuple[int, ...] | None = None,
    *,
    allow_complex: bool = False,
) -> Array:
    """`value` as a finite, C-ordered array in double precision, which may share its memory."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them.")
    try:
        array = np.asarray(value)
        is_complex = array.dtype.kind == "c"
        array = array.astype(np.complex128 if is_complex else np.float64, "C", copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a dense array of numbers: {error}") from None
    if is_complex and not allow_complex:
        raise ValueError(f"{name} is complex, and only real input is supported here.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # on a few entries, all() is several times slower
        index = np.unravel_index(finite.argmin(), array.shape)
        raise ValueError(f"{indexed(name, index)} is {array[index]}; entries must be finite.")
    return array


def as_symmetric(
    name: str,
    value: ArrayLike,
    shape: tuple[int, ...] | None = None,
    *,
    allow_complex: bool = False,
) -> Array:
    """A symmetrised copy of a matrix or stack that is symmetric up to rounding."""
    array = as_finite(name, value, shape, allow_complex=allow_complex)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.shape[-1] == 0:
        raise ValueError(f"{name} must hold square matrices; got shape {array.shape}.")
    mirrored = array.swapaxes(-1, -2).conj()
    root = np.sqrt(np.abs(array.diagonal(axis1=-2, axis2=-1)))
    scale = np.maximum(root[..., :, None] * root[..., None, :], np.abs(array))
    wrong = np.abs(array - mirrored) > ASYMMETRY * scale
    if wrong.any():
        *stack, i, j = np.unravel_index(wrong.argmax(), array.shape)
        matrix = array[tuple(stack)]
        smallest = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)[0]
        raise ValueError(
            f"{indexed(name, stack)} is not symmetric{' (Hermitian)' * np.iscomplexobj(array)}: "
            f"entry ({i}, {j}) is {matrix[i, j]:.6g} but ({j}, {i}) is {matrix[j, i]:.6g}. "
            f"If that is noise, pass (A + A.conj().T) / 2, whose smallest eigenvalue is "
            f"{smallest:.3g}."
        )
    return (array + mirrored) / 2


def rounding_share(n: int, eps: float = 0.0) -> float:
    """The eigenvalue of a correlation matrix that rounding may have made from zero.

    `eps` is that of a type that is coarser than float64.
    """
    return 8 * n**0.5 * eps if eps > 1e-10 else 2 * n * float(np.finfo(float).eps)


def _is_definite(array: Array, share: float | None = None) -> bool:
    """Whether every matrix stays definite under rounding, in any units."""
    n = array.shape[-1]
    try:
        np.linalg.cholesky(array * (1 - (share or rounding_share(n)) * np.eye(n)))
    except np.linalg.LinAlgError:
        return False
    return True


def surely_definite(array: Array) -> Array:
    """The matrices themselves; or if rounding has made them singular, with a larger diagonal."""
    result, share = array, array.shape[-1] * np.finfo(float).eps
    while not _is_definite(result) and share < 1:
        share *= 4
        result = array + (share * np.abs(array) + np.finfo(float).tiny) * np.eye(array.shape[-1])
    return result


def as_positive_definite(
    name: str,
    value: ArrayLike,
    shape: tuple[int, ...] | None = None,
    *,
    allow_complex: bool = False,
    eps: float = 0.0,
) -> Array:
    """A symmetrised copy of a matrix or stack that is definite beyond `rounding_share`."""
    array = as_symmetric(name, value, shape, allow_complex=allow_complex)
    share = rounding_share(array.shape[-1], eps)
    if _is_definite(array, share):
        return array
    index = next(i for i in np.ndindex(array.shape[:-2]) if not _is_definite(array[i], share))
    eigenvalues = np.linalg.eigvalsh(array[index])
    smallest, largest = eigenvalues[0], eigenvalues[-1]
    kind = "indefinite" if smallest < -max(1e-12, share) * abs(largest) else "singular"
    kind += " at the precision of its type" * (kind == "singular" and eps > 1e-10)
    raise ValueError(
        f"{indexed(name, index)} is not positive definite: it is {kind}, with smallest eigenvalue "
        f"{smallest:.3g} and largest {largest:.3g}. Add a multiple of the identity, use a "
        "shrinkage estimate, or drop a channel that the others determine."
    )


def as_semidefinite(name: str, value: ArrayLike, eps: float = 0.0) -> Array:
    """A symmetrised copy of matrices with no eigenvalue below zero by more than rounding."""
    array = as_symmetric(name, value, allow_complex=True)
    (values, Q), share = np.linalg.eigh(array), rounding_share(array.shape[-1], eps)
    wrong = values[..., 0] < -max(share, 1e-12) * values[..., -1]
    if wrong.any():
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        raise ValueError(
            f"{indexed(name, index)} is not positive definite: it is indefinite, with smallest "
            f"eigenvalue {values[index][0]:.3g} and largest {values[index][-1]:.3g}. This metric "
            "takes singular matrices, but no negative eigenvalue."
        )
    if eps < 1e-10:
        return array
    # In double precision that noise would pass for signal, and its root is far larger.
    noise = Q * (values * (values < share / 4 * values[..., -1:]))[..., None, :]
    noise = noise @ Q.conj().swapaxes(-1, -2)
    return array - (noise + noise.conj().swapaxes(-1, -2)) / 2


def as_matrix(name: str, value: ArrayLike) -> Array:
    array = as_finite(name, value)
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"{name} must be a 2-D array with entries; got shape {array.shape}.")
    return array


def check_square(name: str, value: ArrayLike) -> Array:
    """One square matrix, where a stack will not do."""
    array = as_matrix(name, value)
    if array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {array.shape}.")
    return array


def definite_factor(X: Array) -> Array:
    """The Cholesky factor of matrices that rounding may have left singular."""
    return np.linalg.cholesky(surely_definite(X))
