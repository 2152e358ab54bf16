"""What the rest of the package may ask of a covariance structure.

A *matrix* here is a covariance, a factor of one or a second moment, as the structure's form
stores it: of shape (d, d) if triangular, and (d,) if diagonal. A stack of them has K entries,
or one if the components share it.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array


class Structure(ABC):
    name: str
    #: mclust's name for it, if it has one.
    code: str = ""
    #: Whether each component has a matrix, and yet they are not free of each other.
    is_constrained: ClassVar[bool] = False
    #: Whether the components share one covariance.
    tied: ClassVar[bool] = False
    #: Whether the columns share one variance.
    spherical: ClassVar[bool] = False
    #: Whether its matrices have correlations.
    is_square: ClassVar[bool]

    @property
    @abstractmethod
    def untied(self) -> "Structure":
        """The freest structure of this form."""

    @property
    def has_free_volumes(self) -> bool:
        return self.code.startswith("V")

    def n_matrices(self, K: int) -> int:
        return 1 if self.tied else K

    def shape(self, K: int, d: int) -> tuple[int, ...]:
        """Of `covariances_`: an axis along which all is shared is left out."""
        return (() if self.tied else (K,)) + (() if self.spherical else self.matrix_shape(d))

    def n_parameters(self, K: int, d: int) -> int:
        """Of the means and covariances."""
        covariances = self.n_matrices(K) * self.covariance_parameters(d) + self.shared_parameters(d)
        return covariances + K * d

    def shared_parameters(self, d: int) -> int:
        """Those that a constraint's matrices have in common."""
        return 0

    def covariance_parameters(self, d: int) -> int:
        return 1 if self.spherical else self.free_entries(d)

    def singular_rows(self, d: int) -> float:
        """Up to so many rows, the expected precision of a covariance fitted to them is infinite."""
        return 1 + 2 / d if self.spherical else d + 2 if self.is_square else 3

    def component_parameters(self, d: int) -> int:
        """What one more component adds, with its weight."""
        return self.n_parameters(2, d) - self.n_parameters(1, d) + 1

    def compact(self, stack: Array) -> Array:
        """A stack in the attributes' shape. It may share its memory."""
        return np.asarray(
            stack[0 if self.tied else slice(None), 0 if self.spherical else ...], order="C"
        )

    def expand(self, attribute: ArrayLike, K: int, d: int) -> Array:
        """The inverse of `compact`; a view, unless it has to repeat entries."""
        count, each = self.n_matrices(K), self.matrix_shape(d)
        stack = np.asarray(attribute).reshape(count, *((1,) if self.spherical else each))
        return stack.repeat(d, axis=1) if self.spherical else stack

    def pool(self, stack: Array) -> Array:
        """Add up the entries that stand for one shared parameter."""
        shared = (0,) * self.tied + (1,) * self.spherical
        return stack.sum(axis=shared, keepdims=True) if shared else stack

    def pooled_counts(self, counts: Array, d: int) -> Array:
        """How many rows inform each free covariance, in a shape that divides `pool`'s result."""
        counts = counts.sum(keepdims=True) if self.tied else counts
        return counts.reshape(-1, *(1 for _ in self.matrix_shape(d))) * (d if self.spherical else 1)

    def constrain(self, factors: Array, counts: Array, previous: Array) -> None:  # noqa: B027
        """Replace the factors of covariances C by those of the allowed ones that minimise the sum
        of ``counts (log det Sigma + tr(Sigma^-1 C))``. An iteration may begin from `previous`."""

    # The form's algebra, on stacks.

    @abstractmethod
    def matrix_shape(self, d: int) -> tuple[int, ...]: ...

    @abstractmethod
    def free_entries(self, d: int) -> int: ...

    @abstractmethod
    def identity(self, d: int) -> Array: ...

    @abstractmethod
    def diagonal(self, A: Array) -> Array: ...

    @abstractmethod
    def transpose(self, A: Array) -> Array: ...

    @abstractmethod
    def product(self, A: Array, B: Array) -> Array: ...

    @abstractmethod
    def apply(self, A: Array, vectors: Array, /) -> Array: ...

    @abstractmethod
    def outer(self, a: Array, b: Array, /) -> Array: ...

    @abstractmethod
    def invert(self, factors: Array) -> Array: ...

    @abstractmethod
    def factor(self, covariances: Array) -> Array:
        """Lower Cholesky factors, or standard deviations."""

    @abstractmethod
    def dense(self, A: Array) -> Array:
        """As square matrices."""

    @abstractmethod
    def restrict(self, matrix: Array) -> Array:
        """What this form keeps of one square matrix, or of one given by its diagonal."""

    @abstractmethod
    def marginal(self, factors: Array, columns: Array) -> Array:
        """The factors of these columns' covariances, in this order."""

    @abstractmethod
    def mapped(self, factors: Array, columns: Array, slopes: Array, variances: Array) -> Array:
        """The factors for multiples of these columns, with independent errors added."""

    @abstractmethod
    def combined(self, factors: Array, weights: Array) -> Array:
        """The factor of the covariances' weighted sum, as a stack of one."""

    @abstractmethod
    def scatter(self, rows: Array, weights: Array) -> Array:
        """The weighted sum of the rows' outer products."""

    @abstractmethod
    def as_kernel_form(self, A: Array) -> Array:
        """A symmetric quadratic form, as the pass takes it."""

    def variances(self, factors: Array) -> Array:
        """The diagonals of the covariances."""
        return np.square(factors).reshape(*factors.shape[:2], -1).sum(axis=2)

    def sym(self, A: Array) -> Array:
        return (A + self.transpose(A)) / 2

    def square(self, F: Array) -> Array:
        """F F^T, exactly symmetric."""
        return self.sym(self.product(F, self.transpose(F)))

    def square_factors(self, lower: Array) -> Array:
        """`square`, for triangular factors."""
        return self.square(lower)

    def precisions(self, whiten: Array) -> Array:
        return self.square(self.transpose(whiten))

    def inverse(self, covariances: Array) -> Array:
        return self.precisions(self.invert(self.factor(covariances)))

    # What users give.

    @abstractmethod
    def whitening(self, upper: Array, /) -> Array:
        """From an expanded `precisions_cholesky_`, which users may have assigned."""

    @abstractmethod
    def check_definite(self, name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        """Covariances or precisions."""

    @abstractmethod
    def check_precisions(self, value: ArrayLike, K: int, d: int) -> Array:
        """`precisions_cholesky_` from `precisions_init`."""

    # Steps.

    @abstractmethod
    def retract(self, factors: Array, A: Array, step: float) -> tuple[Array, Array]:
        """The factors after a step along a whitened direction, and the velocity there."""
