"""What is special in fitting factors: the floor on their noise, and its prior."""

from dataclasses import replace

import numpy as np

from ..._models.covariance import STRUCTURES
from ..._models.mixture import Mixture
from ..._models.penalty import Penalty
from ..._models.rounding import examined_rows
from ..converge.converge import sampling_error
from ..sampler import Sampler
from ..start.starter import Start
from ..steps.short_em import short_em
from .likelihood import MixtureProblem
from .setting import Setting

#: Of a column's median deviation. A distance is a difference, in which less noise would be lost.
_LEAST_NOISE = 1e-5


class _FullNoiseProblem(MixtureProblem):
    def prior_rows(self) -> float:
        """Shrinkage keeps the shared noise regular, however few rows there are."""
        return np.inf


def _with_full_noise(setting: Setting, simpler: MixtureProblem, first: Mixture) -> Start:
    """Full noise would take in every cluster's factors while the rows are still mixed up. So a few
    steps beside diagonal noise find the clusters of the start."""
    source, config, tuning = setting.source, setting.config, setting.tuning
    objective = simpler.setting.objective(setting.positive(setting.trial_ridge), labelled=True)
    start = simpler.project(first)
    enough = tuning.error_share * sampling_error(start, source.mass.rows)
    found = short_em(objective, start, tuning, tuning.diagonal_steps, enough).mixture
    tied = found.ellipsoids.as_type(config.structure)
    end = objective.at(Mixture.gaussian(tied, found.log_weights))
    return Start(end.em_update(), Sampler(source, config, setting.rng))


def prepare_factors(setting: Setting, shrinkage: float) -> MixtureProblem:
    """A full noise covariance gets some rows without correlations, whose variances are those
    within the clusters of a start."""
    source, config, ridge = setting.source, setting.config, setting.ridge
    if config.reg_covar:
        rows = examined_rows(source)
        deviations = np.median(np.abs(rows - np.median(rows, axis=0)), axis=0)
        ridge = np.maximum(ridge, (_LEAST_NOISE * deviations) ** 2)
    if not (shrinkage and config.structure.is_square):
        return MixtureProblem(setting, Penalty(ridge))
    diagonal = replace(config, structure=STRUCTURES["tied-diag"])
    simpler = prepare_factors(Setting(source, diagonal, setting.rng), 0.0)
    first, (K, d) = simpler.start(setting.rng).mixture, (config.n_components, source.n_features)
    count = setting.tuning.noise_rows * shrinkage * d / K  # the penalty has them for each component
    penalty = Penalty(ridge, 0.0, count, 0.0, np.zeros(d), np.diag(count * first.factors[0] ** 2))
    if config.splits_pay(source):  # the search can mend what the start gets wrong
        return _FullNoiseProblem(setting, penalty)
    return _FullNoiseProblem(setting, penalty, _with_full_noise(setting, simpler, first))
