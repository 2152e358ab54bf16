"""What is special in fitting a hidden Markov model: its start, its order and hmmlearn's EM."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._lazy import lazy
from ..._models.errors import DegenerateError
from ..._models.fixed import Fixed
from ..._models.latent.chain import ChainFamily
from ..._models.mixture import Families, Mixture
from ..._models.objective.objective import MixtureIterate
from ..._rows import RowSource, Sequences
from ..._typing import Array
from ...solvers import Status
from ...solvers._toolkit import Rule
from ..config import FitConfig
from ..converge.converge import Observer, Run, iterate
from ..given import Given
from ..sampler import Sampler
from ..search.ordered import OrderedPrices
from ..search.search import Report, Search
from ..start.arrangements import arrangements
from ..start.starter import Start, best_start
from ..steps.steppers import EMStepper
from .likelihood import MixtureProblem, Plan


class _LateRule(Rule[MixtureIterate]):
    """hmmlearn's: one more step is taken after one that gained less than `tol` in likelihood."""

    def __init__(self, tol: float) -> None:
        self.tol, self.history = tol, list[float]()

    def check(self, current: MixtureIterate) -> Status | None:
        history = self.history
        history.append(current.likelihood)
        is_done = len(history) > 2 and history[-2] - history[-3] < self.tol
        return Status.CONVERGED if is_done else None


def _hides_convergence(run: Run, tol: float) -> bool:
    """hmmlearn's users look for it in the last step's gain, but a run may have seen it from the
    gradient."""
    return run.converged and (len(run.costs) < 2 or run.costs[-2] - run.costs[-1] >= tol)


def _in_order(mixture: Mixture) -> Mixture:
    """By the mean of the first column in which the states differ, and then by their volume."""
    gaps = mixture.means - mixture.weights @ mixture.means
    spread = np.sqrt(mixture.variances())
    volumes = np.broadcast_to(-mixture.ellipsoids.log_det_whiten, len(gaps))
    order = np.lexsort([volumes, *(gaps / spread).round(4).T[::-1]])
    return mixture if (np.diff(order) > 0).all() else mixture.permuted(order)


class ChainProblem(MixtureProblem):
    """The penalised likelihood of sequences."""

    source: Sequences

    @property
    def _asked(self) -> ChainFamily:
        assert isinstance(self.config.families.latent, ChainFamily)
        return self.config.families.latent

    @property
    def _centres(self) -> Array | None:
        """Of the prior on the means, if each state has its own."""
        centre = self.penalty.centre
        return centre if centre is not None and centre.ndim > 1 else None

    @lazy
    def _states_are_named(self) -> bool:
        """Whether something that the user gave tells one state from another."""
        config, scale = self.config, self.penalty.scale
        own = scale is not None and scale.ndim > len(config.structure.matrix_shape(1))
        return own or self._centres is not None or self._asked.names_states or config.given.any

    @property
    def _is_free(self) -> bool:
        """Whether states may be split and merged."""
        return not (self._states_are_named or self._asked.is_given)

    def _loosened(self, families: Families) -> FitConfig:
        """For a start from another model, in which nothing is held."""
        return replace(
            self.config,
            families=families,
            prior=None if self._states_are_named else self.config.prior,
            fixed=None,
            resolution=self.setting.steps,
            reg_covar=self.config.reg_covar or 1e-300,
            solver="lbfgs",
        )

    def _unordered_start(self, rng: np.random.Generator) -> Mixture:
        """That of a mixture with the same emissions."""
        config = self._loosened(Families(self.config.families.emissions))
        config = replace(config, presets=tuple(name for name in config.presets if name != "chain"))
        return Plan(config).problem(self.source.unordered, rng).start(rng).mixture

    def _with_free_chain(self, rng: np.random.Generator) -> Mixture:
        """States from a start and a search, neither of which a given chain allows."""
        config = self._loosened(Families(self.config.families.emissions, ChainFamily()))
        free = Plan(replace(config, given=Given()), ChainProblem.prepare).problem(self.source, rng)
        return free.project(free.searched(free.start(rng)).mixture)

    def _free_starts(self, sampler: Sampler) -> Iterator[Mixture]:
        """From windows of rows; and a mixture's, which also tells states apart by their spread."""
        starter = self.starter(sampler)
        yield from starter.candidates(starter.methods()[:1])
        with suppress(DegenerateError):
            yield self._unordered_start(sampler.rng)

    def start(self, rng: np.random.Generator) -> Start:
        config, given = self.config, self.config.given
        sampler = Sampler(self.source, config, rng)
        if self._is_free and config.max_iter and config.n_components > 1:
            search_for = partial(self.search, sampler, fixed=config.fixed)
            best = best_start(
                self._free_starts(sampler), search_for, first_may_suffice=not config.fixed
            )
            rows = sampler.size(config.n_components)
            return Start(best.after_trial, sampler, best.needs_no_search, fitted_rows=rows)
        may_permute = given.means is None and not self.source.n_labels
        if may_permute and self._centres is not None:
            mixture = self._unordered_start(rng)
            scores = mixture.density().predict(RowSource.like(self.source, self._centres), "scores")
            return Start(given.over(mixture.permuted(linear_sum_assignment(-scores)[1])), sampler)
        if not (may_permute and self._asked.is_given):
            return Start(self._unordered_start(rng), sampler)
        mixture = self._with_free_chain(rng)
        # A piece of a sequence does not show where in the chain it is.
        sample = self.source.whole(sampler.size(config.n_components), rng)
        starts = [*map(given.over, arrangements(mixture, sample, self._asked.given[1]))]
        if not config.max_iter:
            return Start(starts[0], sampler)
        search = self.search(sampler, mixture, fixed=config.fixed)
        search = replace(search, sample=search.sample.on(sample))
        best = best_start(starts, lambda _: search)
        return Start(best.after_trial, sampler, fitted_rows=sample.n_rows)

    def project(self, start: Mixture) -> Mixture:
        """States that the user has told apart stay in their order, whatever the labels."""
        return self.objective().project(start, reorder=not self._states_are_named)

    def search(
        self, sampler: Sampler, like: Mixture, report: Report = None, fixed: Fixed | None = None
    ) -> Search:
        return replace(super().search(sampler, like, report, fixed), prices=OrderedPrices)

    def searches(self, start: Start) -> bool:
        return self._is_free and not self.config.fixed and super().searches(start)

    def _has_spare_state(self, start: Start) -> bool:
        return OrderedPrices(self.search(start.sampler, start.mixture), start.mixture).has_spare

    def searched(self, start: Start, report: Report = None) -> Start:
        """A state that the sample does not need may be of use where only more rows show it, as a
        sample has few visits to states that last long. So the search goes on with larger ones."""
        start, source, K = super().searched(start, report), self.source, self.config.n_components
        # Neither a sample nor the table of its posteriors may outgrow the memory for samples.
        most = min(source.n_rows, source.max_sample() * min(source.n_features, K) // K)
        while K > 1 and 2 * (rows := start.sampler.size(K)) <= most:
            larger = min(self.tuning.stage_growth * rows, most)
            sampler = Sampler(source, self.config, start.sampler.rng, larger)
            further = start._replace(sampler=sampler, needs_no_search=False)
            if not (self.searches(further) and self._has_spare_state(start)):
                break
            start = super().searched(further, report)
        return start

    def _sorted(self, mixture: Mixture) -> Mixture:
        return mixture if self._states_are_named or self.source.n_labels else _in_order(mixture)

    def converge(self, start: Start, observe: Observer) -> Run:
        start = start._replace(mixture=self._sorted(start.mixture))  # or it costs a pass at the end
        config, objective, first = self.config, self.objective(), self.project(start.mixture)
        if self._asked.is_given:
            if self.source.n_labels and not np.isfinite(objective.at(first).value):
                raise ValueError(
                    "The labels need a first state or a transition whose given probability is zero."
                )
            start = start._replace(fitted_rows=self.source.n_rows)  # pieces would mislead
        if config.solver == "em":
            rule = _LateRule(config.tol)
            run = iterate(EMStepper(objective), objective.at(first), rule, config.max_iter, observe)
            run = run._replace(lower_bounds=rule.history[: len(run.lower_bounds)])
        else:
            run = super().converge(start, observe)
        if config.solver != "em" and _hides_convergence(run, config.tol):
            end = objective.at(self._sorted(run.end.em_update()))
            return run._replace(end=end, costs=[*run.costs, end.value])
        in_order = self._sorted(last := run.end.result)
        return run if in_order is last else run._replace(end=objective.at(in_order))
