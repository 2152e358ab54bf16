"""The score by which starts, moves and restarts are judged, and the one test of acceptance."""

from typing import NamedTuple

import numpy as np

from ..._models.covariance import Structure
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureObjective
from ..._models.objective.overfit import overfit
from ..._typing import Array
from ..tuning import Tuning


class Candidate(NamedTuple):
    mixture: Mixture
    score: float


class Score:
    """An objective's value for a row, less a penalty that follows from the parameters alone.

    This one has none. `unit` is a gain of the size that chance gives one component.
    """

    def __init__(self, unit: float, tuning: Tuning) -> None:
        self.tol, self.margin = tuning.trial_tol * unit, tuning.margin * unit
        self.hope, self.spare_share = tuning.hope, np.inf

    def overfit(self, mixture: Mixture) -> Array:
        """The part of the penalty that belongs to each component."""
        return np.zeros(len(mixture.means))

    def penalty(self, mixture: Mixture) -> float:
        return sum(self.overfit(mixture).tolist())

    def accepts(self, new: Candidate, old: Candidate) -> bool:
        return new.score > old.score + self.margin


def chance_gain(structure: Structure, d: int, n_rows: float) -> float:
    """Of one component, for each row."""
    return structure.component_parameters(d) / (2 * n_rows)


class LikelihoodScore(Score):
    """The penalised likelihood, less all that it owes to collapse.

    `steps` are those of the columns whose rounding the objective ignores.
    """

    def __init__(
        self, objective: MixtureObjective, like: Mixture, tuning: Tuning, steps: Array | None = None
    ) -> None:
        self.n_rows, self.steps = objective.source.mass.rows, steps
        self.prior_rows = objective.penalty.rho * self.n_rows / objective.total
        unit = chance_gain(like.structure, like.means.shape[1], self.n_rows)
        super().__init__(unit, tuning)
        self.margin = max(self.margin, tuning.row_margin / len(like.means) - unit)

    def overfit(self, mixture: Mixture) -> Array:
        return overfit(mixture, self.n_rows, self.steps, self.prior_rows)
