"""A Markov chain, beside which the weights only say how common each state is.

Its table has the first state's probabilities in row 0, and those of the transitions below. The
solver moves their square roots, in which a probability that tends to zero is nothing special.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import entr, xlogy

from ..._core import LEAST_PROBABILITY, Recursions
from ..._lazy import lazy
from ..._rows import Sequences, Source
from ..._typing import Array
from ..block import DORMANT, Metric, Sums, Terms
from ..passes.density import Density
from ..passes.sequences import ChainPass, chain_cost
from .base import Draw, Latent, LatentFamily
from .label_scores import of_sequences

_STAYING = 0.7  # of a first chain's rows; the others move as a mixture's would
_MIXING = 0.02  # the same, for what a move adds to the chain that it inherits
_LEAST_LEAVING = 1e-3  # of a child, so that it can find the rows of its sibling
_GROWTH = 0.1, 5.0  # the least and the most factor on a root in one step
# A transition with fewer expected counts than the first, that EM would multiply by the second, gets
# the third at once. Its gradient is too faint to keep a fit from ending.
_FAINT, _WANTED, _REVIVED = 0.01, 1.01, 0.05
_ALIKE = 0.1  # the total variation between two states' next steps, under which they are the same


def _normalised(table: Array) -> Array:
    return np.asarray(table / table.sum(axis=1, keepdims=True))


def _treats_alike(values: Array | float | None) -> bool:
    """Whether these values for the first state, or for transitions, suit any order of states."""
    if not isinstance(values, np.ndarray):
        return True
    stays = np.eye(len(values), dtype=bool) if values.ndim == 2 else np.ones(values.shape, bool)
    return all(len(np.unique(values[part])) <= 1 for part in (stays, ~stays))


@dataclass(frozen=True)
class ChainFamily(LatentFamily):
    """Each pair is for the first state, and for the transitions."""

    #: What the user gave to begin from. A zero stays.
    given: tuple[Array | None, Array | None] = (None, None)
    #: Whether the fit may change them.
    free: tuple[bool, bool] = (True, True)
    #: The prior's Dirichlet parameters, less 1: one number, or a table.
    prior_counts: tuple[Array | float, Array | float] = (0.0, 0.0)
    #: Sequences for each row.
    first_share: float = 1.0

    @property
    def is_given(self) -> bool:
        return any(part is not None for part in self.given)

    @property
    def names_states(self) -> bool:
        return not all(map(_treats_alike, (*self.given, *self.prior_counts)))

    def for_data(self, source: Source, ridge: Array) -> Self:
        assert isinstance(source, Sequences)
        return replace(self, first_share=(len(source.edges) - 1) / source.n_rows)

    def project(self, start: Latent) -> Latent:
        if start.family is self:
            return start
        K = len(start.weights)
        weights = (1 - _MIXING) * start.weights + _MIXING / K
        table = _normalised(np.vstack([weights, _STAYING * np.eye(K) + (1 - _STAYING) * weights]))
        for rows, given in zip((table[0], table[1:]), self.given, strict=True):
            if given is not None:
                rows[:] = given
        return Chain(start.log_weights, table, self)

    def n_parameters(self, K: int) -> int:
        return K * K - 1


class Chain(Latent):
    """The values of its sums are the expected counts of its table."""

    family: ChainFamily

    def __init__(self, log_weights: Array, table: Array, family: ChainFamily) -> None:
        self.log_weights, self.table, self.family = log_weights, table, family

    def with_weights(self, log_weights: Array, parents: Array | None = None) -> Self:
        """Children share their parent's arrivals, and last about as long as it did."""
        if parents is None:
            return type(self)(log_weights, self.table, self.family)
        table, K = self.table[np.append(0, 1 + parents)][:, parents], len(parents)
        if sorted(parents.tolist()) != list(range(self.table.shape[1])):
            weights, siblings = np.exp(log_weights) + 1e-12, parents[:, None] == parents
            shares = weights / (siblings @ weights)
            arrivals = table * shares
            stays = np.diagonal(table[1:])[:, None].clip(_STAYING, 1 - _LEAST_LEAVING)
            within = stays * np.eye(K) + (1 - stays) * shares
            arrivals[1:] = np.where(siblings, table[1:] * within, arrivals[1:])
            # What is added must not cut long visits short.
            mixing = np.minimum(_MIXING, np.vstack([1, (1 - stays) / 2]))
            table = _normalised(arrivals + mixing * (weights + 1 / K) / 2)
        return type(self)(log_weights, table, self.family)

    def savings(self, pairs: Array) -> Array:
        """What the log-probability of a path gains for each row, if a pair of states is one."""
        flows, (i, j) = self.weights[:, None] * self.table[1:], pairs.T

        def pooling(a: Array, b: Array) -> Array:
            return np.asarray(entr(a) + entr(b) - entr(a + b))

        others = pooling(flows[i], flows[j]) + pooling(flows.T[i], flows.T[j])
        np.put_along_axis(others, pairs, 0, axis=1)
        within = flows[pairs[:, :, None], pairs[:, None, :]].reshape(-1, 4)
        pooled = others.sum(axis=1) + entr(within).sum(axis=1) - entr(within.sum(axis=1))
        return np.asarray(pooled - pooling(self.weights[i], self.weights[j]))

    @lazy
    def _movable(self) -> Array:
        rows = np.repeat(self.family.free, [1, self.table.shape[1]])
        return np.asarray(rows[:, None] & (self.table > 0))

    @lazy
    def _prior_counts(self) -> Array:
        added, (first, later) = np.empty(self.table.shape), self.family.prior_counts
        K = len(added) - 1
        if isinstance(later, np.ndarray) and len(later) != K:  # in a search, so states are alike
            later = np.where(np.eye(K), later[0, 0], later[0, 1])
        added[0], added[1:] = first, later
        return added * self._movable

    def _with_values(self, values: Array, log_weights: Array) -> Self:
        """With these for what may move, scaled to sum to 1. A row without any stays as it is."""
        values = values * self._movable
        rows = values.sum(axis=1, keepdims=True) > 0
        new = np.maximum(_normalised(np.where(rows, values, 1)), LEAST_PROBABILITY) * self._movable
        return type(self)(log_weights, np.where(rows, new, self.table), self.family)

    # The pass.

    def log_prior(self, terms: Terms) -> float:
        return terms.penalty.share * float(xlogy(self._prior_counts, self.table).sum())

    def row_cost(self, emissions_cost: int) -> int:
        return emissions_cost * 3 // 2 + chain_cost(len(self.log_weights))

    def statistics(self, density: Density, source: Source) -> tuple[Array, Array]:
        return ChainPass(density, self.table, source).statistics()

    def likelihood(self, density: Density, source: Source) -> float:
        return ChainPass(density, self.table, source).likelihood()

    def complete_likelihood(self, density: Density, source: Source) -> tuple[float, float]:
        run = ChainPass(density, self.table, source)
        return run.likelihood(), run.best_path()[0]

    def label_scores(self, density: Density, source: Source) -> Array:
        """A block may begin in any state."""
        first = (1 - _MIXING) * self.weights + _MIXING / len(self.weights)
        return of_sequences(density, np.vstack([first, self.table[1:]]), source)

    # Steps.

    def _counts(self, sums: Sums) -> tuple[Array, Array]:
        """Those of the table with the prior's; and those under which it would be at its best."""
        added = sums.terms.penalty.share * self._prior_counts
        counts = np.maximum(sums.values + added, 0) * self._movable
        return counts, counts.sum(axis=1, keepdims=True) * self.table

    def _starved(self, sums: Sums) -> Array:
        """The rows must want it: a weak prior's optimum is faint, and is no place to leave."""
        counts, expected = self._counts(sums)
        wanted = (np.minimum(counts, sums.values) > _WANTED * expected) & (expected < _FAINT)
        return np.asarray(wanted & (counts.sum(axis=1, keepdims=True) > 0.5))

    def needs_em(self, sums: Sums) -> bool:
        """So does a prior below 1, which has no gradient where it puts a probability to zero."""
        return bool(self._starved(sums).any() or self._prior_counts.min() < 0)

    def visited(self, sums: Sums) -> Self:
        visits = sums.counts + 1e-15 * sums.terms.total
        return self.with_weights(np.log(visits / visits.sum()))

    def maximise(self, sums: Sums) -> Self:
        counts = self._counts(sums)[0]
        if sums.terms.with_ridge_terms:  # or else it is hmmlearn's step
            counts = np.maximum(counts, _REVIVED * self._starved(sums))
        return self._with_values(counts, self.visited(sums).log_weights)

    def gradient(self, sums: Sums, metric: Metric) -> Array:
        counts, expected = self._counts(sums)
        return np.ravel(expected - counts)

    def units(self, metric: Metric) -> Array:
        visits = np.append(self.family.first_share, metric.shares + DORMANT)[:, None]
        return np.ravel((visits * np.maximum(self.table, LEAST_PROBABILITY)) ** -0.5)

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        wanted = 1 + step * change / 2
        growth = wanted.clip(*_GROWTH)
        new = self._with_values(
            self.table * growth.reshape(self.table.shape) ** 2, self.log_weights
        )
        return new, np.where(growth == wanted, change / growth, 0)

    def reach(self, change: Array, metric: Metric) -> float:
        return 0.0

    # Inference.

    def are_alike(self, i: int, j: int) -> bool:
        """Whether they lead to the same others, so that merging them would change nothing."""
        gaps = self.table[1 + i] - self.table[1 + j]
        between, others = gaps[[i, j]].sum(), np.delete(gaps, [i, j])
        leaving = max(np.delete(self.table[1 + k], [i, j]).sum() for k in (i, j))
        return bool(abs(between) + np.abs(others).sum() <= 2 * _ALIKE * leaving + 1e-12)

    def sample(
        self, n_rows: int, draw: Draw, rng: np.random.Generator, first: int = -1
    ) -> tuple[Array, Array]:
        """One sequence, from this state or else from a drawn one."""
        path = Recursions(self.table).walk(rng.random(n_rows), first)
        drawn = draw(np.bincount(path, minlength=len(self.log_weights)), rng)
        rows = np.empty_like(drawn)
        rows[path.argsort(kind="stable")] = drawn
        return rows, path

    def attributes(self) -> dict[str, Array | float]:
        return {"startprob_": self.table[0].copy(), "transmat_": self.table[1:].copy()}
