"""Type aliases and protocols shared by the package."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: An array, or on a product manifold a tuple of points.
Point: TypeAlias = Any
#: A user's function of points: a cost or one of its derivatives.
Function: TypeAlias = Callable[..., Point]
#: The forms of `minimize`'s argument `jac`.
Gradient: TypeAlias = Function | bool | str | None


class Sliceable(Protocol):
    """An array that may be on disk, such as an HDF5 or Zarr data set."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


#: What users bring as data or weights. Data frames and Dask arrays are array-like.
Rows: TypeAlias = ArrayLike | Sliceable
