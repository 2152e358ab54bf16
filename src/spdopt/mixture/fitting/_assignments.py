"""How the components of a mixture share a sample's rows: what splits and merges are priced by."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._rows import LEAST_WORK
from ..._threads import ordered_map
from ..._typing import Array
from ..model import Mixture, MixtureObjective
from ._tuning import Tuning

_PIECE_ENTRIES, _PIECE_ROWS = 2**15, 1024  # of a table of responsibilities that fits the cache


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
        if K == 1:
            return cls(shares, np.zeros((n, 3), np.int64), np.zeros(n), np.array([np.inf]))
        offset, discount, _ = sample.penalty.on(mixture).offsets()
        density = mixture.density()._replace(offset=offset - discount, depth=tuning.trial_depth)
        kernel, uniforms = density.rough_tables(sample.source), rng.random(n)
        size = max(_PIECE_ENTRIES // K, _PIECE_ROWS)

        def piece(i: int) -> tuple[Array, Array, Array]:
            part = slice(i * size, (i + 1) * size)
            scores, probabilities = np.empty((2, len(rows[part]), K))
            kernel.predict(rows[part], scores=scores, probabilities=probabilities)
            return _core.assignments(
                scores, probabilities, shares[part], uniforms[part], tuning.trial_depth
            )

        sample.count(density)
        n_threads = sample.source.n_threads if n * density.row_cost > LEAST_WORK else 1
        ranks, entropy, losses = zip(*ordered_map(piece, -(-n // size), n_threads), strict=True)
        return cls(
            shares, np.concatenate(ranks), np.concatenate(entropy), sum(losses[1:], losses[0])
        )
