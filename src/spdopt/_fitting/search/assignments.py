"""How the components of a mixture share a sample's rows: what splits and merges are priced by."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ... import _core
from ..._models.mixture import Mixture, log_of
from ..._models.objective.objective import MixtureObjective
from ..._models.passes.density import Purpose
from ..._rows import LEAST_WORK
from ..._threads import ordered_sum
from ..._typing import Array
from ..tuning import Tuning

_PIECE_ROWS = 1024  # at least, for a thread's turn
_TABLE_ENTRIES = 16384  # of a table of responsibilities that fits the cache


class Assignments(NamedTuple):
    #: For each row, its share of the sample's weight.
    shares: Array
    #: For each row: a component drawn by its probability, the most probable one, and the next.
    ranks: Array
    #: For each row, what the mean log-likelihood loses if those two are no longer told apart.
    entropy: Array
    #: For each component, what the mean log-likelihood loses without it.
    losses: Array
    #: For each row, its weight in a trial split of the component that it drew.
    em_weights: Array

    @classmethod
    def of(
        cls,
        sample: MixtureObjective,
        mixture: Mixture,
        tuning: Tuning,
        rng: np.random.Generator,
        posteriors: Array | None = None,
    ) -> "Assignments":
        """`posteriors` take the place of the probabilities that each row has by itself."""
        rows, weights, K = sample.rows, sample.weights, len(mixture.means)
        n = len(rows)
        shares = np.full(n, 1 / n) if weights is None else weights / sample.total
        ranks, entropy = np.zeros((n, 3), np.int64), np.zeros(n)
        if K == 1 and mixture.is_compiled:
            return cls(shares, ranks, entropy, np.array([np.inf]), shares)
        scorer, source = mixture.emissions.penalised(sample.terms).scorer, sample.source
        density = mixture.latent.density(scorer)._replace(depth=tuning.trial_depth).suited(source)
        kernel, columns = density.kernel(Purpose(source.has_missing, n)), density.n_columns
        uniforms, em_weights, offset = rng.random(n), shares.copy(), density.offset
        sample.count(cost := mixture.row_cost)
        size = max(min(LEAST_WORK // cost, _TABLE_ENTRIES // K), _PIECE_ROWS)

        def piece(i: int) -> Array:
            at = slice(i * size, (i + 1) * size)
            scores, chances = np.empty((2, len(rows[at]), columns))
            kernel.predict(rows[at], scores=scores, probabilities=chances)
            others = uniforms[at], tuning.trial_depth, ranks[at], entropy[at]
            losses, logs = np.full(1, np.inf), scores
            if posteriors is not None:
                chances, logs = posteriors[at], log_of(posteriors[at])
            if columns > 1:
                losses = _core.assign(logs, chances, shares[at], *others)[:K]
            if columns > K:  # rows that no component has take no part in splits and merges
                em_weights[at] *= 1 - chances[:, K]
                ranks[at], entropy[at], scores = 0, 0, np.ascontiguousarray(scores[:, :K])
                if K > 1:
                    _core.assign(scores, softmax(scores, axis=1), em_weights[at], *others)
            em_weights[at] *= scorer.em_weights(scores, offset, ranks[at, 0])
            return losses

        losses = ordered_sum(piece, -(-n // size), source.n_threads)
        return cls(shares, ranks, entropy, losses, em_weights)
