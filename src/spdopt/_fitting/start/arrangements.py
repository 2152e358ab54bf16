"""Starts for a chain that the user gave: which of a free fit's states goes where."""

from itertools import combinations

import numpy as np

from ..._models.latent.chain import Chain
from ..._models.mixture import Mixture
from ..._models.passes.sequences import ChainPass
from ..._rows import Sequences
from ..._typing import Array

_UNLIKELY = 1e-3  # what a forbidden transition counts as, while states are matched to a chain
_TIMED_ROWS = 2**14  # at most, to find the stretches of time in


def _greedy_orders(counts: Array, rewards: Array) -> Array:
    """One from each first state. The next is that with the best links to those before it."""
    K = len(counts)
    orders = np.tile(np.arange(K)[:, None], K)
    for i in range(1, K):
        placed = orders[:, :i]
        gains = rewards[:i, i] @ counts[placed] + rewards[i, :i] @ counts.T[placed]
        np.put_along_axis(gains, placed, -np.inf, axis=1)
        orders[:, i] = gains.argmax(axis=1)
    return orders


def _by_transitions(counts: Array, chain: Array) -> Array:
    """An order of the states in which these counts of transitions suit the chain.

    Swaps alone cannot reverse or shift a run of states, so they only polish a greedy order.
    """
    rewards = np.log1p(chain / _UNLIKELY)

    def fit(order: Array) -> float:
        return float((counts[np.ix_(order, order)] * rewards).sum())

    order: Array = max(_greedy_orders(counts, rewards), key=fit)
    for _ in range(len(order)):
        before = order
        for pair in map(list, combinations(range(len(order)), 2)):
            other = order.copy()
            other[pair] = other[pair[::-1]]
            order = other if fit(other) > fit(order) else order
        if order is before:
            break
    return order


def _by_stretches(times: Array, labels: Array, K: int) -> Array:
    """The commonest label in each of K stretches of time, cut where the labels change most."""
    from sklearn.tree import DecisionTreeClassifier

    step = -(-len(times) // _TIMED_ROWS)
    rows = np.argsort(times[::step]) * step
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=max(K, 2), random_state=0)
    leaves = tree.fit(times[rows, None], labels[rows]).apply(times[rows, None])
    firsts = rows[np.diff(leaves, prepend=-1) != 0]
    return np.resize(tree.predict(times[firsts, None]), K)


def arrangements(free: Mixture, sample: Sequences, transitions: Array | None) -> list[Mixture]:
    """The states in their order in time, in the order that suits the transitions, one for each
    stretch of time, and all alike, so that the chain deals out the rows."""
    assert isinstance(free.latent, Chain)
    labels, K = ChainPass(free.density(), free.latent.table, sample).best_path()[1], len(free.means)
    sizes, counts = np.diff(sample.edges), np.zeros((K, K))
    times = (np.arange(len(labels)) - sample.edges[:-1].repeat(sizes)) / sizes.repeat(sizes)
    np.add.at(counts, (labels[:-1], labels[1:]), times[1:] > 0)
    mean_times = np.bincount(labels, times, K) / np.bincount(labels, minlength=K).clip(1)
    return [
        free.permuted(np.argsort(mean_times)),
        free if transitions is None else free.permuted(_by_transitions(counts, transitions)),
        free.take(_by_stretches(times, labels, K)),
        free.take([int(free.weights.argmax())] * K),
    ]
