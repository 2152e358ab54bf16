"""The samples on which most of a fit's work is done."""

import numpy as np

from .._lazy import lazy
from .._models.covariance import STRUCTURES, Structure
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.inference.imputation import completed
from .._models.mixture import Mixture
from .._models.objective.objective import MixtureObjective
from .._models.passes.density import MOST_UNLIKELY, Density
from .._models.penalty import Penalty
from .._models.rounding import examined_rows
from .._rows import LARGEST_VALUE, Batch, RowSource, Source
from .._typing import Array
from .cells import nearest, spheres
from .config import FitConfig
from .steps.short_em import short_em
from .tuning import Tuning


def one_gaussian(
    objective: MixtureObjective, structure: Structure, tuning: Tuning, ridge: Array | float = 0.0
) -> Mixture:
    """About the most likely one for rows with missing entries, from each column's moments.

    A column with nothing observed is at the centre of any prior.
    """
    centre = objective.penalty.centre
    seen = np.ma.masked_invalid(examined_rows(objective.source).astype(np.float64))
    means, variances = seen.mean(axis=0).filled(0), seen.var(axis=0).filled(1)
    if centre is not None and centre.ndim == 1:
        means = np.where(seen.count(axis=0) > 0, means, centre)
    ridge = ridge + np.where(variances > 0, 1e-10 * variances, 1e-20 * means**2 + 1e-200)
    factors = structure.factor(structure.restrict(variances + ridge)[None])
    start = Mixture.gaussian(Ellipsoids(structure, means[None], factors))
    objective, tol = objective.gaussian(Penalty(ridge)), 1 / tuning.least_rows
    return short_em(objective, start, tuning, tuning.trial_steps, tol).mixture


def imputed(sample: MixtureObjective, guide: Mixture, rng: np.random.Generator) -> MixtureObjective:
    """Complete rows, for k-means and trial splits: missing entries are drawn from the guide.

    Such draws know nothing that the guide does not, so a row weighs less the more it has of them.
    """
    if not sample.source.has_missing:
        return sample
    observed = np.isfinite(sample.rows).mean(axis=1) ** 2
    weights = observed if sample.weights is None else observed * sample.weights
    rows = completed(guide, sample.rows, rng)
    return sample.on(RowSource(rows, weights, sample.source.n_threads))


def sample_of(source: Source, size: int, rng: np.random.Generator) -> RowSource:
    sample = source.sample(size, rng)
    assert isinstance(sample, RowSource)
    return sample


class Sampler:
    """Samples of the source, drawn evenly by weight.

    Distant rows that are too rare to be drawn are part of every sample, with their due weight.
    """

    def __init__(
        self, source: Source, config: FitConfig, rng: np.random.Generator, least_rows: int = 0
    ) -> None:
        self.source, self.config, self.rng = source, config, rng
        self.least_rows = max(least_rows, config.tuning.least_rows)
        self._rare: tuple[Batch, Density, float] | None = None
        self.is_cleared = False
        #: The size of the smallest sample that a start depends on.
        self.kmeans_size = self.size(
            config.n_components, STRUCTURES["tied-spherical"], config.tuning.start_share
        )
        self.may_lack_rare_rows = self.kmeans_size < source.mass.rows

    def wanted(self, K: int, structure: Structure | None = None, share: float = 1.0) -> int:
        """The one rule: rows that tell mixtures of K components apart, within a memory limit."""
        source, tuning = self.source, self.config.tuning
        parameters = (structure or self.config.structure).n_parameters(K, source.n_features) + K - 1
        size = max(self.least_rows, tuning.component_rows * K, tuning.parameter_rows * parameters)
        return int(min(share * size, max(source.max_sample(), tuning.cell_rows * K)))

    def size(self, K: int, structure: Structure | None = None, share: float = 1.0) -> int:
        """Those; or all rows, if they are not many more."""
        size, rows = self.wanted(K, structure, share), self.source.mass.rows
        return rows if rows <= max(size, min(2 * size, self.source.max_sample())) else size

    @lazy
    def _main(self) -> RowSource:
        """What smaller samples are drawn from, so that the source is read once for them all."""
        source, size = self.source, self.size(self.config.n_components)
        if size == source.mass.rows and not source.mass.integral:
            return RowSource.like(source, *source.weighted_rows())
        return sample_of(source, size, self.rng)

    def take(self, size: int | None = None) -> RowSource:
        """The main sample, or a smaller one."""
        main = self._main
        if size is None or size >= main.n_rows:
            return self._with_rare_rows(main)
        return self._with_rare_rows(sample_of(main, size, self.rng))

    def hide(self, outliers: Array) -> None:
        """Take these rows out of the main sample, and look for no more."""
        self.is_cleared, self.may_lack_rare_rows = True, False
        if outliers.any() and (~outliers).sum() >= 2 * self.config.n_components:
            self._main = self._main.without(outliers)

    def draw(self, size: int) -> RowSource:
        """A new sample of any size."""
        return self._with_rare_rows(sample_of(self.source, size, self.rng))

    def _with_rare_rows(self, sample: RowSource) -> RowSource:
        if self._rare is None:
            return sample
        rare, density, threshold = self._rare
        usual = density.predict(sample, "log_density") > threshold
        share = float(np.asarray(rare.weights).sum()) / self.source.weight
        return sample.exchanged(usual, rare, share)

    def find_rare_rows(self, sample: MixtureObjective, centres: Array) -> bool:
        """Look through the source for rows that lie far beyond these complete ones.

        Returns whether k-means on all rows would care about them. The first call takes a pass.
        """
        source, tuning, K = self.source, self.config.tuning, len(centres)
        if K == 1 or not self.may_lack_rare_rows:
            return False
        self.may_lack_rare_rows = False
        cells = nearest(sample.source, centres)
        solid = np.bincount(cells, minlength=K) >= tuning.cell_rows
        if not solid.any():
            return False
        gaps = sample.rows - centres[cells]
        squares = np.einsum("ij,ij->i", gaps, gaps)[solid[cells]]
        reach = np.partition(squares, -tuning.cell_rows)[-tuning.cell_rows] ** 0.5
        # In this unit, the threshold is deep enough that only the nearest centre matters.
        unit = max(tuning.rare_distance * reach / tuning.trial_depth, 1e-40)
        density, threshold = spheres(centres[solid], unit), -(tuning.trial_depth**2) / 2
        sample.counter.add(source.n_rows, 0)
        rare, log_density = density.unlikely_rows(source, threshold)
        if (np.abs(rare.rows) > np.float64(LARGEST_VALUE)).any():
            source.raise_for_bad_entry()
        rare_squares = -2 * unit**2 * (log_density @ np.asarray(rare.weights)) / source.weight
        if rare_squares <= tuning.margin * tuning.kmeans_gain * squares.mean() / K:
            return False
        if len(rare.rows) == MOST_UNLIKELY:  # the nearer ones are common enough to be drawn
            threshold = log_density.max()
        self._rare = rare, density, threshold
        return True
