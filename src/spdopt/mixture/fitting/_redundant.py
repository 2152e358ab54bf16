"""Columns that say nothing new: constant ones, and copies of others in any units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model import Mixture, Structure
from ._config import BayesianPrior, FitConfig

_COPY = 1e-9  # one less the correlation of a copy, which may have been rounded to float32


class Redundancy(NamedTuple):
    """Each column is ``slopes * X[:, informative][:, sources] + intercepts``."""

    informative: Array
    sources: Array
    slopes: Array
    intercepts: Array

    @classmethod
    def of(cls, rows: Array) -> "Redundancy | None":
        """None if no column is redundant, or if all are constant."""
        origin, missing = rows[0].astype(float), np.isnan(rows)
        gaps = rows - origin
        if missing.any():
            origin = np.nan_to_num(rows[missing.argmin(axis=0), np.arange(len(origin))]).astype(
                float
            )
            gaps = np.where(missing, 0, rows - origin)
        lengths = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
        varying, original = np.flatnonzero(lengths), np.arange(len(origin))
        units = gaps[:, varying] / lengths[varying]
        # Copies have the same projection on any vector, so sorting by one makes them neighbours.
        order = np.abs((np.arange(len(rows)) ** 2 % 1009 - 504.0) @ units).argsort()
        units = units.take(order, 1)
        distinct = np.abs(np.einsum("ij,ij->j", units[:, :-1], units[:, 1:])) < 1 - _COPY
        if len(varying) == len(origin) and distinct.all():
            return None
        for group in np.split(varying[order], 1 + np.flatnonzero(distinct)):
            original[group] = group.min(initial=len(origin))
        informative = np.unique(original[varying])
        if len(informative) in (0, len(origin)):
            return None
        sources = np.where(lengths > 0, informative.searchsorted(original), 0)
        original = informative[sources]
        slopes = np.einsum("ij,ij->j", gaps, gaps[:, original]) / lengths[original] ** 2
        return cls(informative, sources, slopes, origin - slopes * origin[original])

    def reduced(self, config: FitConfig) -> FitConfig:
        """For the informative columns."""
        columns, prior, steps = self.informative, config.prior, config.resolution
        assert isinstance(prior, BayesianPrior)
        rows = prior.degrees_of_freedom
        prior = replace(
            prior,
            mean=None if prior.mean is None else prior.mean[columns],
            degrees_of_freedom=rows and rows - len(self.slopes) + len(columns),
        )
        steps = steps[columns] if isinstance(steps, np.ndarray) else steps
        return replace(config, prior=prior, resolution=steps)

    def restored_prior(
        self, asked: BayesianPrior, found: BayesianPrior, form: Structure, ridge: Array
    ) -> BayesianPrior:
        """With all columns, from the prior that a fit to the informative ones filled in."""
        assert found.mean is not None and found.covariance is not None and found.degrees_of_freedom
        covariance = form.expand(found.covariance / found.degrees_of_freedom, 1, len(found.mean))
        usual = Mixture(form, np.zeros(1), found.mean[None], form.factor(covariance))
        usual, dropped = self.restored(usual, ridge), len(self.slopes) - len(found.mean)
        rows = asked.degrees_of_freedom or found.degrees_of_freedom + dropped
        covariance = rows * form.square_factors(usual.factors)[0]
        mean = usual.means[0] if asked.mean is None else asked.mean
        return replace(found, mean=mean, covariance=covariance, degrees_of_freedom=rows)

    def restored(self, mixture: Mixture, ridge: Array) -> Mixture:
        """With all columns. The redundant ones vary independently by their ridge."""
        structure, ridge = mixture.structure, ridge.copy()
        ridge[self.informative] = 0
        factors = structure.mapped(mixture.factors, self.sources, self.slopes, ridge)
        means = self.slopes * mixture.means[:, self.sources] + self.intercepts
        return Mixture(structure, mixture.log_weights, np.ascontiguousarray(means), factors)
