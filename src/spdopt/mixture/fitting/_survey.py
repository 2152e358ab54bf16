"""How the components of a mixture share a sample's rows."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._rows import LEAST_WORK
from ..._threads import ordered_map
from ..._typing import Array
from ..model import Mixture, MixtureObjective
from ._filled import filled

_SCORES = 2**15  # in one piece of the table, so that it stays in the cache
_DEPTH = 8.0  # less probable components change no choice of move


class Survey(NamedTuple):
    #: Without holes.
    rows: Array
    #: For each row: a component drawn by its probability, the most probable one, and the next.
    ranks: Array
    #: For each row, what it costs to stop telling its two most probable components apart.
    entropy: Array
    #: For each component, the log-likelihood of all rows that is lost without it.
    losses: Array

    @classmethod
    def of(cls, sample: MixtureObjective, mixture: Mixture, rng: np.random.Generator) -> "Survey":
        rows, K, density = sample.rows, len(mixture.means), mixture.density()._replace(depth=_DEPTH)
        n, whole = len(rows), filled(sample, mixture, rng).rows
        if K == 1:
            return cls(whole, np.zeros((n, 3), np.int64), np.zeros(n), np.array([np.inf]))
        kernel, uniforms, size = (
            density.rough_tables(sample.source),
            rng.random(n),
            max(_SCORES // K, 1024),
        )

        def piece(i: int) -> tuple[Array, Array, Array]:
            part = slice(i * size, (i + 1) * size)
            scores, probabilities = np.empty((2, len(rows[part]), K))
            kernel.predict(rows[part], scores=scores, probabilities=probabilities)
            return _core.survey(scores, probabilities, uniforms[part])

        sample.count(density)
        n_threads = sample.source.n_threads if n * density.row_cost > LEAST_WORK else 1
        ranks, entropy, losses = zip(*ordered_map(piece, -(-n // size), n_threads), strict=True)
        return cls(whole, np.concatenate(ranks), np.concatenate(entropy), np.sum(losses, axis=0))
