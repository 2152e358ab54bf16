"""How the components of a mixture share a sample's rows: what splits and merges are priced by."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._rows import LEAST_WORK
from ..._threads import ordered_sum
from ..._typing import Array
from ..model import Density, Mixture, MixtureObjective
from ._tuning import Tuning

_PIECE_ROWS = 1024  # at least, for a thread's turn


class Assignments(NamedTuple):
    #: For each row, its share of the sample's weight.
    shares: Array
    #: For each row: a component drawn by its probability, the most probable one, and the next.
    ranks: Array
    #: For each row, what the mean log-likelihood loses if those two are no longer told apart.
    entropy: Array
    #: For each component, what the mean log-likelihood loses without it.
    losses: Array

    @classmethod
    def of(
        cls, sample: MixtureObjective, mixture: Mixture, tuning: Tuning, rng: np.random.Generator
    ) -> "Assignments":
        rows, weights, K = sample.rows, sample.weights, len(mixture.means)
        n = len(rows)
        shares = np.full(n, 1 / n) if weights is None else weights / sample.total
        ranks, entropy = np.zeros((n, 3), np.int64), np.zeros(n)
        if K == 1:
            return cls(shares, ranks, entropy, np.array([np.inf]))
        offset, discount, _ = sample.penalty.on(mixture).offsets()
        density = Density(
            mixture.means, mixture.whiten, offset - discount, None, tuning.trial_depth
        )
        (kernel, rows), uniforms = density.rough_tables(sample.source, rows), rng.random(n)
        sample.count(cost := mixture.row_cost)
        size = max(LEAST_WORK // cost, _PIECE_ROWS)

        def piece(i: int) -> Array:
            at = slice(i * size, (i + 1) * size)
            given = rows[at], shares[at], uniforms[at], tuning.trial_depth
            return _core.assign(kernel, *given, ranks[at], entropy[at])

        return cls(
            shares, ranks, entropy, ordered_sum(piece, -(-n // size), sample.source.n_threads)
        )
