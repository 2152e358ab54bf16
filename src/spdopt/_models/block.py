"""What a solver asks of a model's two blocks of parameters, the emissions and the latent part."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from .._lazy import lazy
from .._typing import Array
from .fixed import Fixed
from .penalty import Penalty

#: A component with less weight than this is left where it is until an EM step moves it.
DORMANT = 1e-14


class Terms(NamedTuple):
    """Those of an objective, beside its rows."""

    penalty: Penalty
    #: The weight of the rows.
    total: float
    fixed: Fixed | None = None
    #: Without the ridge terms, responsibilities ignore reg_covar, as in scikit-learn's EM.
    with_ridge_terms: bool = True


class Sums:
    """A block's sufficient statistics, from one pass under these terms."""

    def __init__(self, counts: Array, values: Array, terms: Terms) -> None:
        #: Of each component's responsibilities.
        self.counts = counts
        self.values, self.terms = values, terms


class Metric:
    """What the units of a block's coordinates follow from.

    `shares` are the components' of the rows, and `prior_share` is the prior's rows over the data's.
    With None for that, the coordinates of weights, means and covariances are not scaled.
    """

    def __init__(self, shares: Array, prior_share: float | None, fixed: Fixed | None) -> None:
        self.shares, self.prior_share, self.fixed = shares, prior_share, fixed
        self.is_scaled = prior_share is not None

    @lazy
    def rows(self) -> Array:
        """The share behind each component. A dormant one's coordinates stand for almost nothing."""
        if self.prior_share is None:
            return np.ones(len(self.shares))
        return np.where(self.shares > DORMANT, self.shares + self.prior_share, 1e100)


S = TypeVar("S", bound=Sums)


class Block(ABC, Generic[S]):
    """Immutable parameters, with flat coordinates in which they change."""

    #: Of its parameters, those that the likelihood's slope does not determine.
    n_undetermined = 0

    @abstractmethod
    def maximise(self, sums: S) -> Self:
        """EM's step."""

    @abstractmethod
    def gradient(self, sums: S, metric: Metric) -> Array:
        """Of minus the total penalised log-likelihood."""

    @abstractmethod
    def units(self, metric: Metric) -> Array:
        """For each coordinate, about one over the root of a row's information.

        In these units EM's step is minus the gradient, so every solver is preconditioned.
        """

    @abstractmethod
    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        """After `step` times this change; and how fast each coordinate then goes with the step."""

    def reach(self, change: Array, metric: Metric) -> float:
        """A bound on the largest relative change of a parameter whose steps are not limited."""
        return float(np.abs(change).max())

    def least_reach(self, change: Array, metric: Metric) -> float:
        """A cheaper bound, from below."""
        return self.reach(change, metric)

    def needs_em(self, sums: S) -> bool:
        """Whether EM's step would gain what the gradient does not show."""
        return False

    def tangent(self, change: Array, metric: Metric) -> Array:
        """Without what is fixed, forbidden or a second way to do the same."""
        return change
