"""The score by which starts, moves and restarts are judged, and the one test of acceptance."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model import Mixture, MixtureObjective, overfit
from ._tuning import Tuning


class Candidate(NamedTuple):
    mixture: Mixture
    score: float


class Score:
    """An objective's value for a row, less a charge that follows from the parameters alone.

    This one charges nothing. `unit` is a gain of the size that chance gives one component.
    """

    def __init__(self, unit: float, tuning: Tuning) -> None:
        self.tol, self.margin = tuning.trial_tol * unit, tuning.margin * unit

    def overfit(self, mixture: Mixture) -> Array:
        """The part of the charge that belongs to each component."""
        return np.zeros(len(mixture.means))

    def charge(self, mixture: Mixture) -> float:
        return sum(self.overfit(mixture).tolist())

    def accepts(self, new: Candidate, old: Candidate) -> bool:
        return new.score > old.score + self.margin


def chance_gain(mixture: Mixture, n_rows: float) -> float:
    """Of one of its components, for each row."""
    return mixture.structure.component_parameters(mixture.means.shape[1]) / (2 * n_rows)


class LikelihoodScore(Score):
    """The penalised likelihood, less all that it owes to collapse.

    `steps` are those of the columns whose rounding the objective ignores.
    """

    def __init__(
        self, objective: MixtureObjective, like: Mixture, tuning: Tuning, steps: Array | None = None
    ) -> None:
        self.n_rows, self.steps = objective.source.mass.rows, steps
        self.prior_rows = objective.penalty.rho * self.n_rows / objective.total
        super().__init__(chance_gain(like, self.n_rows), tuning)
        self.margin = max(self.margin, tuning.row_margin / len(like.means))

    def overfit(self, mixture: Mixture) -> Array:
        return overfit(mixture, self.n_rows, self.steps, self.prior_rows)
