"""What a model may have beyond the weights, means and covariances of a Gaussian mixture."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ..._typing import Array

if TYPE_CHECKING:
    from ._charts import MixtureChart
    from ._objective import MixtureIterate, MixtureObjective
    from ._parameters import Mixture
    from ._pass import Density


class Part(ABC):
    """Further parameters, immutable. A `Mixture` carries them through starts, moves and solvers.

    A fit is given a part without values, which says what is asked for. `settled` shows it the data,
    and `begin` then gives it values for each Gaussian mixture that a start or a move makes.
    """

    #: The share of the rows that the components have.
    share: float = 1.0
    #: If it expects outliers, its starts are Gaussian fits without these shares of the most
    #: isolated rows.
    trimming: ClassVar[tuple[float, ...]] = ()
    #: Whether the search must not see gross outliers, as it would give them components.
    hides_outliers: ClassVar[bool] = False
    #: Whether the rows' order matters to it.
    needs_order: ClassVar[bool] = False

    def settled(self, objective: "MixtureObjective") -> Self:
        return self

    @abstractmethod
    def begin(self, mixture: "Mixture", objective: "MixtureObjective") -> "Mixture": ...

    def resumed(self, earlier: "Mixture") -> "Mixture":
        """A fitted model, which may have been asked for with other options, as a start."""
        return earlier

    @abstractmethod
    def n_parameters(self, K: int, d: int) -> int:
        """Those that it adds to a Gaussian mixture's."""

    @abstractmethod
    def inherited(self, parents: Array, log_weights: Array) -> Self:
        """For components with these weights, each of which comes from one of the present ones."""

    @abstractmethod
    def density(self, gaussian: "Density") -> "Density": ...

    @abstractmethod
    def iterate(self, objective: "MixtureObjective", frame: "MixtureChart") -> "MixtureIterate": ...

    @abstractmethod
    def units(self, mixture: "Mixture") -> Array:
        """For each of its flat coordinates, one over the root of a row's information."""

    @abstractmethod
    def moved(self, mixture: "Mixture", change: Array) -> "Mixture":
        """The mixture, with this part after such a change of its coordinates."""

    def pace(self, change: Array) -> Array | float:
        """How fast each coordinate goes at the end of such a move, over how fast it began."""
        return 1.0

    @abstractmethod
    def attributes(self, mixture: "Mixture") -> dict[str, Array | float]:
        """The estimator's, which take the place of a Gaussian mixture's of the same names."""

    def row_cost(self, mixture: "Mixture") -> int:
        return mixture.having(None).row_cost

    def pulls(self, density: "Density", scores: Array, components: Array) -> Array | float:
        """How much each row counts for a trial split of its component, from a table of scores."""
        return 1.0

    def sample(
        self, mixture: "Mixture", n_rows: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Rows, and their labels."""
        raise NotImplementedError
