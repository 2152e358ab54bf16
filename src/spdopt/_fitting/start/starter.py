"""Starting parameters: those that the user gave, and the rest from a sample."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._lazy import lazy
from ..._models.block import Terms
from ..._models.ellipsoids.m_step import Moments
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.errors import DegenerateError
from ..._models.mixture import Mixture
from ..._models.objective.labels import labelled_moments, matched
from ..._models.objective.objective import MixtureObjective
from ..._models.penalty import Penalty
from ..._rows import RowSource, Source
from ..._typing import Array
from ..cells import around_given_means, cell_moments
from ..config import FitConfig, check_enough_rows
from ..groups import without_gross
from ..sampler import Sampler, imputed, one_gaussian
from ..search.score import Candidate, LikelihoodScore
from ..search.search import Search
from .isolation import Isolation
from .kmeans import kmeans, seed, standardised
from .windows import window_cells

#: Moments, and the ellipsoids that whitened them.
_Statistics = tuple[Ellipsoids, Moments]
_Method = Callable[[], _Statistics | Mixture]


class Start(NamedTuple):
    """Where a run stands before its iterations."""

    mixture: Mixture
    sampler: Sampler
    #: Whether it is known that no move has hope.
    needs_no_search: bool = False
    #: Whether it is the user's fitted model, which only a thorough search may move.
    warm: bool = False
    #: It already fits a sample of so many rows, so smaller ones have nothing to add.
    fitted_rows: int = 0


class Winner(NamedTuple):
    start: Mixture
    after_trial: Mixture
    needs_no_search: bool


def best_start(
    starts: Iterable[Mixture],
    search_for: Callable[[Mixture], Search],
    first_may_suffice: bool = False,
) -> Winner:
    """By their scores after a trial. An earlier one wins a tie.

    If the first may suffice, it needs no rival when no move has hope.
    """
    best: Candidate | None = None
    for start in starts:
        search = search_for(start)
        try:
            new = search.refit(start, rival=best)
        except DegenerateError:
            continue
        if best is None and first_may_suffice and not search.has_hope(new.mixture):
            return Winner(start, new.mixture, True)
        if best is None or search.score.accepts(new, best):
            best, winner = new, Winner(start, new.mixture, False)
    if best is None:
        raise DegenerateError
    return winner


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
        self.full, self._trial = full.gaussian(full.penalty), trial
        self.sampler, self.config, self.rng = sampler, config, sampler.rng
        #: From which missing entries are drawn.
        self._guide: Mixture | None = None

    @lazy
    def trial(self) -> MixtureObjective:
        return self._trial()

    def start(self) -> Start:
        """The only candidate that `init_params` and `n_candidates` ask for, or the best."""
        config, sampler = self.config, self.sampler
        if whole := config.given.whole(config.structure):
            return Start(whole, sampler)
        check_enough_rows(sampler.take(), config.n_components)  # empty rows do not count
        methods = self.methods() * (config.n_candidates or 1)
        if len(methods) == 1:
            return Start(self.candidate(methods[0], self.full), sampler)
        best = best_start(
            self.candidates(methods),
            lambda like: self._search(sampler.take(), like),
            first_may_suffice=methods[1:] == [self._grown] and methods[0] != self._grown,
        )
        mixture = best.start if config.follows_known_path else best.after_trial
        return Start(mixture, sampler, best.needs_no_search)

    def methods(self) -> list[_Method]:
        """Where outliers are expected, it first looks for them."""
        config, name, shares = self.config, self.config.init_params, self.config.tuning.trimming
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
        found: list[_Method]
        if shares:
            isolation = self._find_outliers()
            found = [partial(self._trimmed, isolation, share) for share in shares]
        else:
            found = self._rivals()
        if config.tuning.in_order and config.n_components > 1:
            found = [self._windows, *(each for each in found if each != self._kmeans)]
        has_labels = self.sampler.source.n_labels > 1
        return [self._labelled, *found] if has_labels else found

    def _rivals(self) -> list[_Method]:
        config = self.config
        if config.n_components == 1:
            return [self._all_rows]
        # k-means depends on the columns' units, so it gets a rival that does not.
        if config.splits_pay(self.sampler.source):
            return [self._kmeans, self._grown]
        is_wide = self.full.source.n_features > config.tuning.widest
        if is_wide or not (scaled := standardised(sample := self._complete(), config.tuning)):
            return [self._kmeans]
        return [self._kmeans, partial(self._scaled_kmeans, *scaled, sample.rows[0])]

    def _fitted(self, found: _Statistics, under: MixtureObjective) -> Mixture:
        total = found[1].counts.sum()
        penalty = under.penalty.for_sample(total / under.total)
        if self.config.given.precisions_cholesky is not None:  # so those found must not fail
            penalty = Penalty(1.0)
        return Mixture.from_moments(*found, Terms(penalty, total))

    def candidate(self, method: _Method, under: MixtureObjective | None = None) -> Mixture:
        found = method()
        if not isinstance(found, Mixture):
            found = self._fitted(found, under or self.trial)
        return self.config.given.over(found)

    def candidates(self, methods: list[_Method]) -> Iterator[Mixture]:
        """Those that do not degenerate."""
        for method in methods:
            with suppress(DegenerateError):
                yield self.candidate(method)

    def _search(self, source: Source, like: Mixture) -> Search:
        sample, tuning = self.trial.on(source), self.config.tuning
        return Search(sample, LikelihoodScore(sample, like, tuning), tuning, self.rng)

    def _complete(self, size: int | None = None) -> MixtureObjective:
        sample = self.full.on(self.sampler.take(size))
        if not sample.source.has_missing:
            return sample
        if self._guide is None:
            main, config = self.full.on(without_gross(self.sampler.take())), self.config
            self._guide = one_gaussian(main, config.structure.untied, config.tuning)
        return imputed(sample, self._guide, self.rng)

    def _centres(self, sample: MixtureObjective) -> Array:
        config = self.config
        searched = config.splits_pay(self.full.source) and not config.structure.tied
        needless = searched and config.n_components <= config.tuning.few_components
        relocate = config.init_params == "auto" and not needless
        return kmeans(sample, config.n_components, config.tuning, self.rng, relocate)

    def find_rare_rows(self, start: Mixture) -> None:
        """Those to hide from a search or to show it, if the start has not looked for them."""
        if self.config.tuning.hides_outliers and not self.sampler.is_cleared:
            self._find_outliers()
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

    def _find_outliers(self) -> Isolation:
        """If the search must not see the gross ones, they leave the sampler's main sample."""
        tuning = self.config.tuning
        isolation = Isolation(self._complete(), self.config.n_components, tuning, self.rng)
        if tuning.hides_outliers:
            outliers = isolation.forget_outliers(max(tuning.trimming))
            if not self.sampler.is_cleared:
                self.sampler.hide(outliers)
        return isolation

    def _trimmed(self, isolation: Isolation, share: float) -> Mixture:
        """A Gaussian mixture's start, from all but this share of the sample."""
        sample, K, config = isolation.sample, self.config.n_components, self.config.as_gaussian()
        rows, weights, _ = sample.batch.only(isolation.densest(share, 2 * K))
        size = self.sampler.size(K, share=config.tuning.start_share)
        core = RowSource.like(sample.source, rows, weights).sample(size, self.rng)
        trial = self.trial.on(core)
        trial = trial.gaussian(trial.penalty)
        starter = Starter(trial, lambda: trial, Sampler(core, config, self.rng), config)
        return starter.start().mixture

    def _labelled(self) -> _Statistics:
        """Each label's mean. Its covariance also has a few rows from the cell of k-means that
        matches it, so that a component with one labelled row or none is that cell's shape."""
        source, structure = self.full.source, self.config.structure
        cells = matched(self.candidate(self._kmeans), source)
        counts, first, second = labelled_moments(cells, source)
        self.full.count(cells.row_cost, 2)
        rows = (source.n_features + 2) * source.weight / source.mass.rows
        shifts = first / np.where(counts > 0, counts, 1)[:, None]
        added = rows * (structure.outer(shifts, shifts) + structure.identity(source.n_features))
        second = second + (added.sum(axis=0) if structure.tied else added)
        return cells.ellipsoids, Moments(counts + rows, first + rows * shifts, second)

    def _windows(self) -> _Statistics:
        sample, config = self._complete(), self.config
        cells = window_cells(sample, config.n_components, config.tuning, self.rng)
        firsts = (cells[:, None] == np.arange(config.n_components)).argmax(axis=0)
        unit = Ellipsoids.isotropic(config.structure, sample.rows[firsts].astype(np.float64))
        source = RowSource.like(sample.source, sample.rows, sample.weights, cells)
        return unit, labelled_moments(Mixture.gaussian(unit), source)

    def _scaled_kmeans(self, sample: MixtureObjective, units: Array, origin: Array) -> _Statistics:
        structure = self.config.structure
        unit, (counts, first, second) = cell_moments(sample, structure, self._centres(sample))
        moments = Moments(counts, first * units, second * structure.outer(units[None], units[None]))
        return Ellipsoids.isotropic(structure, origin + unit.means * units), moments

    def _all_rows(self) -> _Statistics:
        sample = self._complete()
        return cell_moments(sample, self.config.structure, sample.rows[:1].astype(np.float64))

    def one_component(self) -> Mixture:
        """Whatever the user gave is for more components, so it plays no part."""
        return self._fitted(self._all_rows(), self.trial)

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
        sample = self._complete()
        if self.config.tuning.trimming:
            sample = sample.on(without_gross(sample.source))
        return around_given_means(sample, self.config.structure, self.config.given.means)

    def _single_rows(self, rows: Array) -> _Statistics:
        """As in scikit-learn, each component starts from one row."""
        unit = Ellipsoids.isotropic(self.config.structure, rows.astype(np.float64))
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
        unit = Ellipsoids.isotropic(structure, np.tile(centre, (K, 1)))
        return unit, Moments(shares.sum(axis=1), shares @ gaps, second)
