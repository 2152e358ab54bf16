"""The rows and options of a fit, and what follows from them before any prior is chosen."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..._lazy import lazy
from ..._models.covariance import Structure
from ..._models.mixture import Families
from ..._models.objective.objective import MixtureObjective, WorkCounter
from ..._models.penalty import Penalty
from ..._models.rounding import examined_rows, find_steps, rounding_variances
from ..._rows import Source
from ..._typing import Array
from ..config import FitConfig
from ..given import Given
from ..sampler import Sampler
from ..start.starter import Start, Starter


class Setting:
    def __init__(self, source: Source, config: FitConfig, rng: np.random.Generator) -> None:
        self.source, self.config, self.tuning, self.rng = source, config, config.tuning, rng
        #: That of later runs, and of a stream that goes on from this fit.
        self.seed = int(rng.integers(2**63))
        self.counter = WorkCounter(cheap=self.tuning.cheap_work if config.auto_tol else np.inf)
        #: Those of the `steps` that the objective allows for.
        self.resolution = np.zeros(source.n_features) if config.resolution is None else self.steps
        self.ridge = config.reg_covar + rounding_variances(self.resolution)
        self.families: Families = config.families.for_data(source, self.ridge)

    @lazy
    def steps(self) -> Array:
        """What the columns were rounded to."""
        given = self.config.resolution
        return given if isinstance(given, np.ndarray) else find_steps(examined_rows(self.source))

    @lazy
    def trial_ridge(self) -> Array:
        """That of starts and moves, which always allow for rounding."""
        return self.config.reg_covar + rounding_variances(self.steps)

    def on(self, source: Source) -> "Setting":
        """For some of its rows. Its rounding, counter and random numbers go on."""
        twin = copy(self)
        twin.source = source
        return twin

    def positive(self, ridge: Array) -> Array:
        """Raised where it is zero, so that no covariance of a first fit is singular."""
        if ridge.all():
            return ridge
        rows = np.ma.masked_invalid(examined_rows(self.source).astype(np.float64))
        variances = rows.var(axis=0).filled(0)
        variances[variances == 0] = variances.max() or 1
        return np.where(ridge > 0, ridge, 1e-9 * variances)

    def objective(self, ridge: Array, labelled: bool = False) -> MixtureObjective:
        """Without a prior."""
        terms = self.source, Penalty(ridge), self.counter
        return MixtureObjective(*terms, self.families, labelled=labelled)

    def first_fit(self, structure: Structure | None = None) -> Start:
        """A rough one without a prior, for a prior to follow."""
        objective, config = self.objective(self.positive(self.trial_ridge), True), self.config
        given, structure = Given(means=config.given.means), structure or config.structure
        config = replace(config, init_params="auto", given=given, structure=structure)
        sampler = Sampler(self.source, config, self.rng)
        return Starter(objective, lambda: objective, sampler, config).start()
