"""Starting parameters: those that the user gave, and the rest from a sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._lazy import lazy
from ..._rows import RowSource, Source
from ..._typing import Array
from ..model import (
    DegenerateError,
    Mixture,
    MixtureObjective,
    Moments,
    Penalty,
    Update,
    labelled_moments,
    matched,
    maximise,
)
from ._cells import cell_moments
from ._config import FitConfig
from ._given import around_given_means
from ._isolation import Isolation
from ._kmeans import kmeans, seed, standardised
from ._sampler import Sampler, imputed, one_gaussian
from ._score import Candidate, LikelihoodScore
from ._search import Search

#: Moments, and the mixture that whitened them.
_Statistics = tuple[Mixture, Moments]
_Method = Callable[[], _Statistics | Mixture]


class Start(NamedTuple):
    """Where a run stands before its iterations."""

    mixture: Mixture
    sampler: Sampler
    jittered: bool = False
    #: Whether it is known that no move has hope.
    settled: bool = False
    #: Whether it is the user's fitted model, which only a thorough search may move.
    warm: bool = False
    #: It already fits a sample of so many rows, so smaller ones have nothing to add.
    fitted_rows: int = 0


def check_enough_rows(source: Source, n_components: int) -> None:
    if source.mass.rows < max(n_components, 2):
        raise ValueError(
            "Expected n_samples >= n_components, and at least 2, but got "
            f"n_components = {n_components}, n_samples = {source.mass.rows}."
        )


def splits_pay(config: FitConfig, source: Source) -> bool:
    """With more parameters than rows, a trial mostly shows how well a fit memorises them."""
    d = source.n_features
    K, part = config.n_components, config.part
    parameters = config.structure.n_parameters(K, d) + (part.n_parameters(K, d) if part else 0)
    return parameters <= source.mass.rows and d <= config.tuning.widest


class Starter:
    """Makes starts for one run.

    A start's covariances are those of the objective `full`. Starts are compared under `trial`.
    """

    def __init__(
        self,
        full: MixtureObjective,
        trial: Callable[[], MixtureObjective],
        sampler: Sampler,
        config: FitConfig,
    ) -> None:
        self.full, self._trial = full.under(full.penalty), trial
        self.sampler, self.config, self.rng = sampler, config, sampler.rng

    @lazy
    def trial(self) -> MixtureObjective:
        return self._trial()

    def start(self) -> Start:
        """The only candidate that `init_params` and `n_candidates` ask for, or the best."""
        config, given = self.config, self.config.given
        if all(part is not None for part in given.parts):
            return Start(given.over(config.structure, None), self.sampler)
        check_enough_rows(self.sampler.take(), config.n_components)  # empty rows do not count
        methods = self.methods() * (config.n_candidates or 1)
        if len(methods) > 1:
            return self._best(methods)
        mixture, jittered = self.candidate(methods[0], self.full)
        return Start(mixture, self.sampler, jittered)

    def methods(self) -> list[_Method]:
        config, name = self.config, self.config.init_params
        if name in ("auto", "kmeans") and config.given.means is not None:
            return [self._given_means]
        if name != "auto":
            named: dict[str, _Method] = {
                "split": self._grown,
                "kmeans": self._kmeans,
                "k-means++": self._seeds,
                "random": self._random,
                "random_from_data": self._rows,
            }
            return [named[name]]
        if config.given.any and config.n_components > 1:
            return [self._kmeans]
        first: list[_Method] = [self._labelled] if self.sampler.source.n_labels > 1 else []
        shares = config.part.trimming if config.part else ()
        return first + ([partial(self._trimmed, share) for share in shares] or self._rivals())

    def _rivals(self) -> list[_Method]:
        config = self.config
        if config.n_components == 1:
            return [self._all_rows]
        # k-means depends on the columns' units, so it gets a rival that does not.
        if splits_pay(config, self.sampler.source):
            return [self._kmeans, self._grown]
        alone = self.full.source.n_features > config.tuning.widest or self._scaled is None
        return [self._kmeans] if alone else [self._kmeans, self._scaled_kmeans]

    def candidate(self, method: _Method, under: MixtureObjective | None = None) -> Update:
        found, given = method(), self.config.given
        if isinstance(found, Mixture):
            return Update(given.over(found.structure, found), False)
        under, total = under or self.trial, found[1].counts.sum()
        penalty = under.penalty.for_sample(total / under.total)
        if given.precisions_cholesky is not None:  # so the covariances found must not fail
            penalty = Penalty(1.0)
        mixture, jittered = maximise(*found, penalty, total)
        return Update(given.over(mixture.structure, mixture), jittered)

    def _best(self, methods: list[_Method]) -> Start:
        """By their scores after a trial. The earlier one wins a tie, and needs no rival if no move
        has hope."""
        best: Candidate | None = None
        may_settle = methods[1:] == [self._grown]
        for method in methods:
            try:
                mixture = self.candidate(method).mixture
                search = self._search(self.sampler.take(), mixture)
                new = search.refit(mixture, rival=best)
            except DegenerateError:
                continue
            settled = may_settle and not (best or search.has_hope(new.mixture))
            if best is None or search.score.accepts(new, best):
                best, before_trial = new, mixture
            if settled:
                break
        if best is None:
            raise DegenerateError
        mixture = before_trial if self.config.follows_known_path else best.mixture
        return Start(mixture, self.sampler, settled=settled)

    def _search(self, source: Source, like: Mixture) -> Search:
        sample, tuning = self.trial.on(source), self.config.tuning
        return Search(sample, LikelihoodScore(sample, like, tuning), tuning, self.rng)

    @lazy
    def _one_gaussian(self) -> Mixture:
        sample = self.full.on(self.sampler.take())
        return one_gaussian(sample, self.config.structure.untied, self.config.tuning)

    def _complete(self, size: int | None = None) -> MixtureObjective:
        sample = self.full.on(self.sampler.take(size))
        return (
            imputed(sample, self._one_gaussian, self.rng) if sample.source.has_missing else sample
        )

    def _centres(self, sample: MixtureObjective) -> Array:
        config = self.config
        searched = splits_pay(config, self.full.source) and not config.structure.tied
        needless = searched and config.n_components <= config.tuning.few_components
        relocate = config.init_params == "auto" and not needless
        return kmeans(sample, config.n_components, config.tuning, self.rng, relocate)

    def find_rare_rows(self, start: Mixture) -> None:
        """For a start that k-means did not make."""
        if self.config.part and self.config.part.hides_outliers and not self.sampler.is_cleared:
            self._isolation  # noqa: B018
        if self.sampler.may_lack_rare_rows:
            self.sampler.find_rare_rows(self._complete(), start.means)

    def _kmeans(self) -> _Statistics:
        centres = self._centres(sample := self._complete(self.sampler.kmeans_size))
        if self.sampler.find_rare_rows(sample, centres):
            centres = self._centres(self._complete(self.sampler.kmeans_size))
        sample, structure, source = self._complete(), self.config.structure, self.full.source
        # A covariance from too few rows knows them by heart, and would scatter all the others.
        rows = sample.source.n_rows / structure.n_matrices(len(centres))
        few = rows < self.config.tuning.parameter_rows * structure.singular_rows(source.n_features)
        if few and sample.source.n_rows < source.mass.rows and not source.has_missing:
            source.vet(np.nan)
            sample = self.full
        return cell_moments(sample, structure, centres)

    @lazy
    def _isolation(self) -> tuple[MixtureObjective, Isolation]:
        sample, config = self._complete(), self.config
        isolation = Isolation(sample, config.n_components, config.tuning, self.rng)
        if config.part and config.part.hides_outliers:
            outliers = isolation.forget_outliers(max(config.part.trimming))
            if not self.sampler.is_cleared:
                self.sampler.hide(outliers)
        return sample, isolation

    def _trimmed(self, share: float) -> Mixture:
        """A Gaussian mixture's start, from all but this share of the sample."""
        (sample, isolation), K = self._isolation, self.config.n_components
        batch = sample.batch.only(isolation.densest(share, 2 * K))
        core, config = RowSource.like(sample.source, *batch[:2]), replace(self.config, part=None)
        core = core.sample(self.sampler.size(K, share=config.tuning.start_share), self.rng)
        trial = self.trial.on(core)
        trial = trial.under(trial.penalty)
        return (
            Starter(trial, lambda: trial, Sampler(core, config, self.rng), config).start().mixture
        )

    def _labelled(self) -> _Statistics:
        """Each label's mean. Its covariance also has a few rows from the cell of k-means that
        matches it, so that a component with one labelled row or none is that cell's shape."""
        source, structure = self.full.source, self.config.structure
        cells = matched(self.candidate(self._kmeans).mixture, source)
        counts, first, second = labelled_moments(cells, source)
        self.full.count(cells.row_cost, 2)
        rows = (source.n_features + 2) * source.weight / source.mass.rows
        shifts = first / np.where(counts > 0, counts, 1)[:, None]
        added = rows * (structure.outer(shifts, shifts) + structure.identity(source.n_features))
        second = second + (added.sum(axis=0) if structure.tied else added)
        return cells, Moments(counts + rows, first + rows * shifts, second)

    @lazy
    def _scaled(self) -> tuple[MixtureObjective, Array, Array] | None:
        found = standardised(sample := self._complete(), self.config.tuning)
        return found and (*found, sample.rows[0])

    def _scaled_kmeans(self) -> _Statistics:
        assert self._scaled is not None
        (sample, units, origin), structure = self._scaled, self.config.structure
        unit, (counts, first, second) = cell_moments(sample, structure, self._centres(sample))
        moments = Moments(counts, first * units, second * structure.outer(units[None], units[None]))
        return Mixture.isotropic(structure, origin + unit.means * units), moments

    def _all_rows(self) -> _Statistics:
        sample = self._complete()
        return cell_moments(sample, self.config.structure, sample.rows[:1].astype(np.float64))

    def one_component(self) -> Mixture:
        """Whatever the user gave is for more components, so it plays no part."""
        unit, moments = self._all_rows()
        total = moments.counts.sum()
        penalty = self.trial.penalty.for_sample(total / self.trial.total)
        return maximise(unit, moments, penalty, total).mixture

    def _grown(self) -> Mixture:
        """From one component, by splits."""
        mixture, K, tuning = self.one_component(), self.config.n_components, self.config.tuning
        while (size := len(mixture.means)) < K:  # each round has rows for its own size
            size = min(size + max(int(tuning.growth_share * size), 1), K)
            source = self.sampler.take(self.sampler.size(size, share=tuning.start_share))
            mixture = self._search(source, mixture).resized(mixture, size).mixture
        return mixture

    def _given_means(self) -> _Statistics:
        assert self.config.given.means is not None
        return around_given_means(self._complete(), self.config.structure, self.config.given.means)

    def _single_rows(self, rows: Array) -> _Statistics:
        """As in scikit-learn, each component starts from one row."""
        unit = Mixture.isotropic(self.config.structure, rows.astype(np.float64))
        return unit, Moments(np.ones(len(rows)), np.zeros(rows.shape), np.zeros(unit.whiten.shape))

    def _seeds(self) -> _Statistics:
        sample, config = self._complete(self.sampler.kmeans_size), self.config
        return self._single_rows(seed(sample, config.n_components, config.tuning, self.rng)[0])

    def _rows(self) -> _Statistics:
        rows = self._complete().rows
        return self._single_rows(self.rng.choice(rows, self.config.n_components, replace=False))

    def _random(self) -> _Statistics:
        """Each row is shared out at random."""
        sample, structure, K = self._complete(), self.config.structure, self.config.n_components
        centre = sample.rows.mean(axis=0, dtype=np.float64)
        gaps, shares = sample.rows - centre, self.rng.random((K, sample.source.n_rows))
        shares *= (1 if sample.weights is None else sample.weights) / shares.sum(axis=0)
        second = np.array([structure.scatter(gaps, share) for share in shares])
        second = second.sum(axis=0, keepdims=True) if structure.tied else second
        unit = Mixture.isotropic(structure, np.tile(centre, (K, 1)))
        return unit, Moments(shares.sum(axis=1), shares @ gaps, second)
