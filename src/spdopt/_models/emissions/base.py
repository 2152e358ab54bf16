"""What a fit asks of emissions. `simple.py` has the shortest way to new ones."""

from abc import ABC, abstractmethod
from math import prod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..block import Block, S, Terms
from ..covariance import Structure
from ..ellipsoids.parameters import Ellipsoids
from ..latent.base import Latent
from ..passes.density import Scorer
from ..passes.fused import row_cost


class PenalisedScorer(NamedTuple):
    scorer: Scorer
    #: What the penalty takes off each component's log density, for each unit of EM weight.
    ridge_terms: Array
    log_prior: float = 0.0
    #: Whether that is exact, and not just a bound.
    is_exact: bool = True


class Family(ABC):
    """A kind of emissions with its options, as a fit is asked for it."""

    def for_data(self, source: Source) -> Self:
        """With whatever it must know of all the rows."""
        return self

    @abstractmethod
    def project(self, start: "Emissions", latent: Latent, source: Source) -> "Emissions":
        """The nearest of this family to a start, which may be Gaussian or have other options."""

    def n_parameters(self, structure: Structure, K: int, d: int) -> int:
        return structure.n_parameters(K, d)

    def pass_entries(self, structure: Structure, K: int, d: int) -> int:
        """About how many numbers a thread's sums take."""
        return K * (1 + d + prod(structure.matrix_shape(d)))


class Emissions(Block[S]):
    """Starts and moves see only their ellipsoids, and treat those as Gaussians."""

    #: Whether compiled EM and the pass's Hessian products serve them.
    is_gaussian: ClassVar[bool] = False
    #: Whether a component's density grows without limit as it narrows onto a few rows or values.
    can_collapse: ClassVar[bool] = True
    family: Family

    def __init__(self, ellipsoids: Ellipsoids) -> None:
        self.ellipsoids = ellipsoids

    @abstractmethod
    def with_ellipsoids(self, ellipsoids: Ellipsoids, parents: Array | None = None) -> Self:
        """For components that each take after one of the present ones; by default, the same."""

    def row_cost(self) -> int:
        """Roughly the multiply-adds that a row takes in a pass."""
        K, d = self.ellipsoids.means.shape
        return row_cost(K, self.ellipsoids.structure.matrix_shape(d))

    @abstractmethod
    def scorer(self) -> Scorer:
        """Without any penalty."""

    def penalised(self, terms: Terms) -> PenalisedScorer:
        return PenalisedScorer(self.scorer(), np.zeros(len(self.ellipsoids.means)))

    @abstractmethod
    def sums(self, flat: Array, terms: Terms) -> S:
        """From the total of a pass."""

    def accelerated(self, updated: Self, sums: S, shares: Array) -> Self | None:
        """A step beyond EM's `updated`, which is taken if it does not lose."""
        return None

    def ready_for_outliers(self) -> Self:
        """After a fit that saw none."""
        return self

    def are_alike(self, i: int, j: int) -> bool:
        """Of two components whose ellipsoids are."""
        return True

    def spread(self, k: int, columns: list[int]) -> Array:
        """A matrix whose square is component k's covariance or scale in these columns."""
        factor = self.ellipsoids.factors[k % len(self.ellipsoids.factors)]
        return factor[columns] if factor.ndim == 2 else np.diag(factor[columns])

    def variances(self) -> Array:
        """Each column's, given the earlier ones if they are correlated."""
        return self.ellipsoids.structure.diagonal(self.ellipsoids.factors) ** 2

    @abstractmethod
    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        """So many rows from each component in turn."""

    @abstractmethod
    def attributes(self) -> dict[str, Array]:
        """An estimator's, as fresh arrays."""

    def marginal(self, columns: Array) -> Self:
        return self.with_ellipsoids(self.ellipsoids.marginal(columns))
