"""What a fit asks of a latent part. The defaults are those for independent rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from ..._core import ShortEM
from ..._lazy import lazy
from ..._rows import Source
from ..._typing import Array
from ..block import Block, Sums, Terms
from ..passes.density import Density, Scorer
from .label_scores import of_single_rows

#: So many rows from each component in turn.
Draw = Callable[[Array, np.random.Generator], Array]
NOTHING = np.empty(0)


class LatentFamily(ABC):
    """A kind of latent part with its options, as a fit is asked for it."""

    def for_data(self, source: Source, ridge: Array) -> Self:
        """With whatever it must know of all the rows."""
        return self

    @abstractmethod
    def project(self, start: "Latent") -> "Latent":
        """The nearest of this family to a start, which may be plain weights."""

    def n_parameters(self, K: int) -> int:
        return K - 1


class Latent(Block[Sums]):
    """Starts and moves see only its weights: how common each component is among them all."""

    #: Whether compiled EM serves it.
    is_compiled: ClassVar[bool] = False
    #: The share of the rows that the components have.
    share: float = 1.0
    family: LatentFamily

    def __init__(self, log_weights: Array) -> None:
        self.log_weights = log_weights

    @lazy
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @abstractmethod
    def with_weights(self, log_weights: Array, parents: Array | None = None) -> Self:
        """For components that each take after one of the present ones; by default, the same."""

    def density(self, scorer: Scorer, terms: Terms | None = None) -> Density:
        """Of a row by itself. With the terms, it is penalised."""
        return Density(scorer, self.log_weights)

    def ridge_terms(self, terms: Terms) -> Array:
        """What the penalty takes off the scores of its own columns in the density's tables."""
        return NOTHING

    @abstractmethod
    def log_prior(self, terms: Terms) -> float: ...

    def row_cost(self, emissions_cost: int) -> int:
        """Of a whole pass."""
        return emissions_cost

    def statistics(self, density: Density, source: Source) -> tuple[Array, Array]:
        """A pass: the result of `Density.statistics`, and the values of its own sums."""
        return density.statistics(source), NOTHING

    def likelihood(self, density: Density, source: Source) -> float:
        return density.likelihood(source)

    def complete_likelihood(self, density: Density, source: Source) -> tuple[float, float]:
        """The log-likelihood; and that of the rows together with their likeliest components."""
        return density.complete_likelihood(source)

    def label_scores(self, density: Density, source: Source) -> Array:
        """For each label and component, how likely it is that those rows came from there."""
        return of_single_rows(density, source)

    def reported(self, likelihood: float, value: float) -> float:
        """What users see, from a bound on the likelihood and the penalised one, for each row."""
        return likelihood

    def prepare(self, em: ShortEM) -> None:
        """If it is compiled: tell EM what it is."""

    def visited(self, sums: Sums) -> Self:
        """With weights that are up to date, if those are no parameters of its own."""
        return self

    def are_alike(self, i: int, j: int) -> bool:
        """Whether one component would do for these two, if their emissions were the same."""
        return True

    @abstractmethod
    def sample(self, n_rows: int, draw: Draw, rng: np.random.Generator) -> tuple[Array, Array]:
        """Rows, and their components."""

    @abstractmethod
    def attributes(self) -> dict[str, Array | float]:
        """An estimator's, as fresh arrays."""

    def marginal(self, columns: Array) -> Self:
        return self
