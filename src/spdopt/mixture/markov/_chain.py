"""A Markov chain as a part of a mixture, whose weights then only say how common each state is.

Its table has the first state's probabilities in row 0, and those of the transitions below. The
solver moves their square roots, in which a probability that tends to zero is nothing special.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import xlogy

from ..._core import LEAST_PROBABILITY
from ..._lazy import lazy
from ..._rows import Sequences
from ..._typing import Array
from ..model import (
    Density,
    Mixture,
    MixtureChart,
    MixtureIterate,
    MixtureObjective,
    Moments,
    Part,
    PenalisedMoments,
    Update,
)
from ._passes import ChainPass, chain_cost

_STAYING = 0.7  # of a first chain's rows; the others move as a mixture's would
_MIXING = 0.02  # the same, for what a move adds to the chain that it inherits
_GROWTH = 0.1, 5.0  # the least and the most factor on a root in one step
# A transition with fewer expected counts than the first, that EM would multiply by the second, gets
# the third at once. Its gradient is too faint to keep a fit from ending.
_FAINT, _WANTED, _REVIVED = 0.01, 1.01, 0.05


def _normalised(table: Array) -> Array:
    return np.asarray(table / table.sum(axis=1, keepdims=True))


def _treats_alike(table: Array | float) -> bool:
    """Whether these values for the first state, or for transitions, suit any order of states."""
    table = np.nan_to_num(table)
    stays = np.eye(len(table), dtype=bool) if table.ndim == 2 else np.ones(table.shape, bool)
    return all(len(np.unique(table[part])) <= 1 for part in (stays, ~stays))


@dataclass(frozen=True)
class Chain(Part):
    #: A row of NaN is for the fit to begin. A zero stays.
    table: Array
    #: Whether the fit may change the first row, and the others.
    free: tuple[bool, bool] = (True, True)
    #: The prior's Dirichlet parameters, less 1: one number, or a table.
    prior_counts: tuple[Array | float, Array | float] = (0.0, 0.0)
    #: Sequences for each row.
    first_share: float = 1.0

    needs_order = True

    @property
    def is_given(self) -> bool:
        return not np.isnan(self.table).all()

    @property
    def names_states(self) -> bool:
        return not all(map(_treats_alike, (self.table[0], self.table[1:], *self.prior_counts)))

    @lazy
    def movable(self) -> Array:
        rows = np.repeat(self.free, [1, self.table.shape[1]])
        return np.asarray(rows[:, None] & (self.table > 0))

    @lazy
    def added_counts(self) -> Array:
        added, (first, later) = np.empty(self.table.shape), self.prior_counts
        K = len(added) - 1
        if isinstance(later, np.ndarray) and len(later) != K:  # in a search, so states are alike
            later = np.where(np.eye(K), later[0, 0], later[0, 1])
        added[0], added[1:] = first, later
        return added * self.movable

    def with_values(self, values: Array) -> Self:
        """With these for what may move, scaled to sum to 1. A row without any stays as it is."""
        values = values * self.movable
        rows = values.sum(axis=1, keepdims=True) > 0
        new = np.maximum(_normalised(np.where(rows, values, 1)), LEAST_PROBABILITY) * self.movable
        return replace(self, table=np.where(rows, new, self.table))

    def settled(self, objective: MixtureObjective) -> Self:
        source = objective.source
        assert isinstance(source, Sequences)
        return replace(self, first_share=(len(source.edges) - 1) / source.n_rows)

    def begin(self, mixture: Mixture, objective: MixtureObjective) -> Mixture:
        K = len(mixture.means)
        weights = (1 - _MIXING) * mixture.weights + _MIXING / K
        table = _normalised(np.vstack([weights, _STAYING * np.eye(K) + (1 - _STAYING) * weights]))
        if self.is_given:
            table = np.where(np.isnan(self.table), table, self.table)
        return mixture.having(replace(self, table=table))

    def n_parameters(self, K: int, d: int) -> int:
        return K * (K - 1)

    def inherited(self, parents: Array, log_weights: Array) -> Self:
        """Children share their parent's arrivals, and prefer staying to visiting each other."""
        table, K = self.table[np.append(0, 1 + parents)][:, parents], len(parents)
        if sorted(parents.tolist()) == list(range(self.table.shape[1])):
            return replace(self, table=table)
        weights, siblings = np.exp(log_weights) + 1e-12, parents[:, None] == parents
        shares = weights / (siblings @ weights)
        arrivals = table * shares
        within = _STAYING * np.eye(K) + (1 - _STAYING) * shares
        arrivals[1:] = np.where(siblings, table[1:] * within, arrivals[1:])
        return replace(self, table=_normalised(arrivals + _MIXING * (weights + 1 / K) / 2))

    def density(self, gaussian: Density) -> Density:
        """That of one row, without its neighbours."""
        return gaussian

    def row_cost(self, mixture: Mixture) -> int:
        return super().row_cost(mixture) * 3 // 2 + chain_cost(len(mixture.means))

    def iterate(self, objective: MixtureObjective, frame: MixtureChart) -> MixtureIterate:
        return _ChainIterate(objective, frame)

    def units(self, mixture: Mixture) -> Array:
        visits = np.append(self.first_share, mixture.weights + 1e-14)[:, None]
        return np.ravel((visits * np.maximum(self.table, LEAST_PROBABILITY)) ** -0.5)

    def moved(self, mixture: Mixture, change: Array) -> Mixture:
        growth = (1 + change.reshape(self.table.shape) / 2).clip(*_GROWTH)
        return mixture.having(self.with_values(self.table * growth**2))

    def pace(self, change: Array) -> Array:
        growth = (1 + change / 2).clip(*_GROWTH)
        return np.where(growth == 1 + change / 2, 1 / growth, 0)

    def attributes(self, mixture: Mixture) -> dict[str, Array | float]:
        return {"startprob_": self.table[0].copy(), "transmat_": self.table[1:].copy()}


class _ChainIterate(MixtureIterate):
    @property
    def _part(self) -> Chain:
        assert isinstance(self.mixture.part, Chain)
        return self.mixture.part

    def _offsets(self) -> tuple[Array, Array, float]:
        (offset, ridge, log_prior), part = super()._offsets(), self._part
        log_prior += self.objective.penalty.share * xlogy(part.added_counts, part.table).sum()
        return offset - self.mixture.log_weights, ridge, log_prior

    def _pass(self, density: Density) -> ChainPass:
        source = self.objective.source
        assert isinstance(source, Sequences)
        self.objective.count(self.mixture.row_cost)
        return ChainPass(density, self._part.table, source)

    def _statistics(self) -> tuple[float, Moments]:
        """It also brings the mixture's weights up to date."""
        likelihood, moments, counts = self._pass(self.density).statistics()
        old, added = self.mixture, self.objective.penalty.share * self._part.added_counts
        self._counts = np.maximum(counts + added, 0) * self._part.movable
        visits = moments.counts + 1e-15 * self.objective.total
        arrays = np.log(visits / visits.sum()), old.means, old.factors, old.whiten
        self.mixture = Mixture(old.structure, *arrays, old.part) if np.isfinite(likelihood) else old
        return likelihood, moments

    @lazy
    def _penalised_moments(self) -> PenalisedMoments:
        """With no pull on the weights."""
        return super()._penalised_moments._replace(weight_counts=self.frame.mixture.weights)

    @lazy
    def _expected(self) -> Array:
        """The counts under which the chain would be at its best."""
        return np.asarray(self._counts.sum(axis=1, keepdims=True) * self._part.table)

    def _own_gradient(self) -> Array:
        return np.ravel(self._expected - self._counts)

    @lazy
    def _starved(self) -> Array:
        wanted = (self._counts > _WANTED * self._expected) & (self._expected < _FAINT)
        return wanted & (self._counts.sum(axis=1, keepdims=True) > 0.5) & self.objective.discounted

    def needs_em(self) -> bool:
        """So does a prior below 1, which has no gradient where it puts a probability to zero."""
        return bool(self._starved.any() or self._part.added_counts.min() < 0)

    def em_update(self) -> Update:
        mixture, jittered = super().em_update()
        counts = np.maximum(self._counts, _REVIVED * self._starved)
        return Update(mixture.having(self._part.with_values(counts)), jittered)

    def score(self) -> float:
        if np.ptp(self.discount) < 1e-5:
            return self.lower_bound()
        plain = self.density._replace(offset=self.density.offset + self.discount)
        return self._pass(plain).likelihood() / self.objective.total
