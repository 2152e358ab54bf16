"""What is special in fitting a hidden Markov model: its start, its order and hmmlearn's EM."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._lazy import lazy
from ..._rows import RowSource, Sequences
from ..._typing import Array
from ...solvers import Status
from ...solvers._toolkit import Rule
from ..fitting import (
    Candidate,
    EMStepper,
    MixtureProblem,
    Observer,
    Run,
    Sampler,
    Start,
    iterate,
)
from ..model import DegenerateError, Mixture, MixtureIterate, Penalty
from ._chain import Chain

_UNLIKELY = 1e-3  # what a forbidden transition counts as, while states are matched to a chain
_TIMED_ROWS = 2**14  # at most, to find the stretches of time in


class _LateRule(Rule[MixtureIterate]):
    """hmmlearn's: one more step is taken after one that gained less than `tol` in likelihood."""

    def __init__(self, tol: float) -> None:
        self.tol, self.history = tol, list[float]()

    def check(self, current: MixtureIterate) -> Status | None:
        history = self.history
        history.append(current.likelihood)
        return (
            Status.CONVERGED if len(history) > 2 and history[-2] - history[-3] < self.tol else None
        )

    def stalled(self, current: MixtureIterate) -> Status:
        return Status.STALLED


def _by_swaps(counts: Array, chain: Array) -> Array:
    """An order of the states in which these counts of transitions suit the chain."""
    order, logs = np.arange(len(chain)), np.log(chain + _UNLIKELY)

    def fit(order: Array) -> float:
        return float((counts[np.ix_(order, order)] * logs).sum())

    for _ in range(len(order)):
        before = order
        for pair in map(list, combinations(range(len(order)), 2)):
            other = order.copy()
            other[pair] = other[pair[::-1]]
            order = other if fit(other) > fit(order) else order
        if order is before:
            break
    return order


def _by_stretches(times: Array, labels: Array, K: int) -> Array:
    """The commonest label in each of K stretches of time, cut where the labels change most."""
    from sklearn.tree import DecisionTreeClassifier

    step = -(-len(times) // _TIMED_ROWS)
    rows = np.argsort(times[::step]) * step
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=max(K, 2), random_state=0)
    leaves = tree.fit(times[rows, None], labels[rows]).apply(times[rows, None])
    firsts = rows[np.diff(leaves, prepend=-1) != 0]
    return np.resize(tree.predict(times[firsts, None]), K)


class ChainProblem(MixtureProblem):
    """The penalised likelihood of sequences. The options' `part` is a `Chain`."""

    source: Sequences

    @lazy
    def penalty(self) -> Penalty:
        ridge, asked = self.plain(self.resolution).penalty, self.config.prior
        return replace(asked, reg_covar=ridge.reg_covar) if isinstance(asked, Penalty) else ridge

    @property
    def _asked(self) -> Chain:
        assert isinstance(self.config.part, Chain)
        return self.config.part

    @lazy
    def states_are_named(self) -> bool:
        """Whether something that the user gave tells one state from another."""
        config, chain, penalty = self.config, self._asked, self.penalty
        rank = len(config.structure.matrix_shape(1))
        own = penalty.scale is not None and penalty.scale.ndim > rank
        return own or self._centres is not None or chain.names_states or config.given.any

    @property
    def _centres(self) -> Array | None:
        """Of the prior on the means, if each state has its own."""
        centre = self.penalty.centre
        return centre if centre is not None and centre.ndim > 1 else None

    @property
    def _is_free(self) -> bool:
        """Whether states may be split and merged."""
        return not (self.states_are_named or self._asked.is_given)

    def _mixture(self, rng: np.random.Generator) -> Mixture:
        """A rough mixture, which ignores the rows' order."""
        config = replace(self.config, part=None, prior=None, resolution=self.steps, fixed=None)
        config = replace(config, reg_covar=config.reg_covar or 1e-300, solver="lbfgs")
        return MixtureProblem(self.source.unordered(), config, rng).start(rng).mixture

    def _arrangements(self, mixture: Mixture, sample: Sequences) -> list[Mixture]:
        """For a given chain: the states in their order in time, in the order that suits it,
        one for each stretch of time, and all alike, so that the chain deals out the rows."""
        labels, K = mixture.density().predict(sample, "labels"), len(mixture.means)
        sizes, counts = np.diff(sample.edges), np.zeros((K, K))
        times = (np.arange(len(labels)) - sample.edges[:-1].repeat(sizes)) / sizes.repeat(sizes)
        np.add.at(counts, (labels[:-1], labels[1:]), times[1:] > 0)
        in_time = np.argsort(
            np.bincount(labels, times, K) / np.bincount(labels, minlength=K).clip(1)
        )
        suited = _by_swaps(counts, np.nan_to_num(self._asked.table[1:]))
        alike = mixture.take([int(mixture.weights.argmax())] * K)
        stretches = mixture.take(_by_stretches(times, labels, K))
        return [mixture.permuted(in_time), mixture.permuted(suited), stretches, alike]

    def start(self, rng: np.random.Generator) -> Start:
        sampler, mixture = Sampler(self.source, self.config, rng), self._mixture(rng)
        config, given, starts = self.config, self.config.given, [mixture]
        may_permute = given.means is None and not self.source.n_labels
        if self._is_free:
            starter = self.starter(sampler)
            for method in starter.methods():
                with suppress(DegenerateError):
                    starts.append(starter.candidate(method).mixture)
        elif may_permute and self._centres is not None:
            scores = mixture.density().predict(RowSource.like(self.source, self._centres), "scores")
            starts = [
                given.over(config.structure, mixture.permuted(linear_sum_assignment(-scores)[1]))
            ]
        elif may_permute and self._asked.is_given:
            # A piece of a sequence does not show where in the chain it is.
            whole = self.source.whole(sampler.size(self.config.n_components), rng)
            starts = [given.over(m.structure, m) for m in self._arrangements(mixture, whole)]
        if len(starts) == 1 or not self.config.max_iter:
            return Start(starts[0], sampler)
        search, best = self.search(sampler, mixture, fixed=self.config.fixed), None
        if not self._is_free:
            search = replace(search, sample=search.sample.on(whole))
        for each in starts:
            with suppress(DegenerateError):
                new: Candidate = search.refit(each, rival=best)
                best = new if best is None or search.score.accepts(new, best) else best
        if best is None:
            raise DegenerateError
        return Start(best.mixture, sampler, fitted_rows=search.sample.source.n_rows)

    def searches(self, start: Start) -> bool:
        return self._is_free and not self.config.fixed and super().searches(start)

    def _in_order(self, mixture: Mixture) -> Mixture:
        """By the mean of the first column in which the states differ, and then by their volume."""
        gaps = mixture.means - mixture.weights @ mixture.means
        spread = np.sqrt(mixture.weights @ (gaps**2 + mixture.structure.variances(mixture.factors)))
        volumes = np.broadcast_to(-mixture.log_det_whiten, len(gaps))
        return mixture.permuted(np.lexsort([volumes, *(gaps / spread).round(4).T[::-1]]))

    def converge(self, start: Start, observe: Observer) -> Run:
        config, objective = self.config, self.objective()
        first = self.admitted(start.mixture)
        if (
            self.source.n_labels
            and self._asked.is_given
            and not np.isfinite(objective.at(first).value)
        ):
            raise ValueError(
                "The labels need a first state or a transition whose given probability is zero."
            )
        if self._asked.is_given:  # which pieces of sequences would mislead
            start = start._replace(fitted_rows=self.source.n_rows)
        if config.solver == "em":
            rule = _LateRule(config.tol)
            run = iterate(EMStepper(objective), objective.at(first), rule, config.max_iter, observe)
            run = run._replace(lower_bounds=rule.history[: len(run.lower_bounds)])
        else:
            run = super().converge(start, observe)
        if self.states_are_named or self.source.n_labels:
            return run
        return run._replace(end=objective.at(self._in_order(run.end.mixture)))
