"""A model's cost: minus the penalised log-likelihood, for each unit of weight."""

from dataclasses import dataclass

import numpy as np

from ..._config import forced_pass
from ..._core import ShortEM
from ..._rows import LEAST_WORK, Batch, RowSource, Source
from ..._typing import Array
from ...solvers._toolkit import Iterate, Objective
from ..block import Sums, Terms
from ..ellipsoids.m_step import Moments, unpack
from ..ellipsoids.parameters import Ellipsoids
from ..fixed import Fixed
from ..latent.weights import Weights
from ..mixture import GAUSSIAN_MIXTURE, Families, Mixture
from ..passes.density import Density
from ..penalty import Penalty
from .chart import MixtureChart
from .hessian import gaussian_hessian
from .labels import matched

_FAINT, _FULL_DEPTH = 1e-6, 50.0  # a share of the rows, and the dense pass's own cut-off
_DIFFERENCE = 1e-6  # the relative step over which gradients are differenced


@dataclass
class WorkCounter:
    """What one fit has done so far. No clock steers a fit: budgets are set in this work."""

    #: Read by passes.
    rows: int = 0
    #: Roughly in multiply-adds.
    work: int = 0
    #: Beyond this work, the fit pursues only gains that its sampling error does not drown.
    cheap: float = np.inf

    def is_costly(self, more: int = 0) -> bool:
        return self.work + more > self.cheap

    def add(self, rows: int, work: int) -> None:
        self.rows += rows
        self.work += work


class MixtureObjective(Objective["MixtureIterate"]):
    """With `labelled`, the rows' labels count for every mixture that has as many components as
    there are labels."""

    def __init__(
        self,
        source: Source,
        penalty: Penalty,
        counter: WorkCounter,
        families: Families = GAUSSIAN_MIXTURE,
        fixed: Fixed | None = None,
        *,
        labelled: bool = False,
        preconditioned: bool = True,
        with_ridge_terms: bool = True,
    ) -> None:
        super().__init__()
        self.source, self.penalty, self.counter, self.fixed = source, penalty, counter, fixed
        self.families, self.labelled, self.well_scaled = families, labelled, preconditioned
        self.total = source.weight
        self.terms = Terms(penalty, self.total, fixed, with_ridge_terms)

    def on(self, sample: Source) -> "MixtureObjective":
        """The same cost, estimated from a sample."""
        if sample is self.source:
            return self
        return MixtureObjective(
            sample,
            self.penalty.for_sample(sample.weight / self.total),
            self.counter,
            self.families,
            self.fixed,
            labelled=self.labelled,
            preconditioned=self.well_scaled,
            with_ridge_terms=self.terms.with_ridge_terms,
        )

    def gaussian(self, penalty: Penalty, fixed: Fixed | None = None) -> "MixtureObjective":
        """An unlabelled Gaussian mixture's cost on the same rows, with the same counter."""
        return MixtureObjective(self.source, penalty, self.counter, fixed=fixed)

    @property
    def batch(self) -> Batch:
        """Of a sample."""
        assert isinstance(self.source, RowSource)
        return self.source.arrays()

    @property
    def rows(self) -> Array:
        return self.batch.rows

    @property
    def weights(self) -> Array | None:
        return self.batch.weights

    def uses_labels(self, K: int) -> bool:
        return self.labelled and self.source.n_labels == K

    def project(self, mixture: Mixture, reorder: bool = True) -> Mixture:
        """What a start or a move has made, as one of this cost's models: under the constraint, of
        its families, and in the order of the labels."""
        if not (self.fixed and self.fixed.covariances.all()):
            mixture = mixture.constrained()
        mixture = self.families.project(mixture, self.source)
        if reorder and not self.fixed and self.uses_labels(len(mixture.means)):
            return matched(mixture, self.source)
        return mixture

    def compiled_em(self, start: Mixture, window: int) -> ShortEM:
        """For a mixture that `is_compiled`."""
        K, kernel, holes = len(start.means), start.ellipsoids.kernel, self.source.has_missing
        flags = self.fixed and self.fixed.flags(start.structure, K)
        em = ShortEM(kernel, start, self.penalty, flags, holes, window, 0, self.uses_labels(K))
        start.latent.prepare(em)
        return em

    def count(self, row_cost: int, passes: int = 1) -> None:
        rows = passes * self.source.n_rows
        self.counter.add(rows, rows * row_cost + LEAST_WORK)

    def statistics(self, density: Density) -> Array:
        """Of the rows one by one."""
        self.count(density.scorer.row_cost)
        return density.statistics(self.source)

    def moments(self, ellipsoids: Ellipsoids, density: Density) -> Moments:
        return unpack(ellipsoids, self.statistics(density)[1:])[0]

    def evaluate(self, frame: MixtureChart) -> "MixtureIterate":
        self.nfev += 1
        return MixtureIterate(self, frame)

    def at(self, mixture: Mixture) -> "MixtureIterate":
        share = self.penalty.rho / self.total if self.well_scaled else None
        fixed = self.fixed and self.fixed.resized(mixture.structure, len(mixture.means))
        return self.evaluate(MixtureChart(mixture, share, fixed))

    def rounding_error(self, iterate: Iterate) -> float:
        # The log densities are of order one at least, even where their mean is near zero.
        return max(super().rounding_error(iterate), 1e-14 * self.source.n_features)


class MixtureIterate(Iterate):
    """One pass, and all that follows from it: cost, gradient and EM's step."""

    frame: MixtureChart

    def __init__(self, objective: MixtureObjective, frame: MixtureChart) -> None:
        self.objective, self.frame, self.mixture = objective, frame, frame.mixture
        emissions, latent, terms = self.mixture.emissions, self.mixture.latent, objective.terms
        if frame.metric.fixed is not terms.fixed:
            terms = terms._replace(fixed=frame.metric.fixed)
        K = len(latent.log_weights)
        penalty, excess = terms.penalty.tangent(self.mixture.structure, self.mixture.whiten, K)
        if penalty is not terms.penalty:
            terms = terms._replace(penalty=penalty)
        self._penalised = emissions.penalised(terms)
        self.density = latent.density(self._penalised.scorer, terms)
        if objective.uses_labels(K):
            self.density = self.density._replace(labelled=True)
        flat, own = self._statistics()
        self._em_weights = flat[1 : 1 + K]
        self.sums = emissions.sums(flat[1:], terms)
        self.latent_sums = Sums(self.sums.counts, own, terms)
        self.likelihood = float(flat[0]) / terms.total
        log_prior = self._penalised.log_prior + excess + latent.log_prior(terms)
        self.value = -self.likelihood - log_prior / terms.total

    def _pass(self, density: Density) -> tuple[Array, Array]:
        self.objective.count(self.mixture.row_cost)
        return self.mixture.latent.statistics(density, self.objective.source)

    def _statistics(self) -> tuple[Array, Array]:
        """In scikit-learn's EM, even the faintest responsibilities steer a component that has
        no others. The sparse pass must then keep all that the dense one does."""
        objective, density, weights = self.objective, self.density, self.mixture.weights
        if objective.terms.with_ridge_terms or not density.scorer.may_be_sparse(objective.source):
            return self._pass(density)
        if weights.min() > _FAINT:
            flat, own = self._pass(density)
            if flat[1 : 1 + len(weights)].min() > _FAINT * objective.total:
                return flat, own
        return self._pass(density._replace(depth=_FULL_DEPTH))

    @property
    def jittered(self) -> bool:
        return self.mixture.ellipsoids.jittered

    @property
    def result(self) -> Mixture:
        """The mixture, with weights that are up to date."""
        latent = self.mixture.latent.visited(self.latent_sums)
        if latent is self.mixture.latent:
            return self.mixture
        return Mixture(self.mixture.emissions, latent)

    def _gradient(self) -> Array:
        mixture, metric = self.mixture, self.frame.metric
        latent = mixture.latent.gradient(self.latent_sums, metric)
        emissions = mixture.emissions.gradient(self.sums, metric)
        return self.frame.covector(latent, emissions, self.objective.total)

    def hessian(self, vector: Array) -> Array:
        objective, frame, mixture = self.objective, self.frame, self.mixture
        objective.nhev += 1
        is_plain = mixture.emissions.is_gaussian and mixture.latent.family is Weights.family
        has_stages = objective.source.has_missing or self.density.labelled
        is_forced = forced_pass() == "general"
        if is_plain and not (has_stages or mixture.structure.is_constrained or is_forced):
            sums = self.latent_sums, self.sums
            return gaussian_hessian(frame, vector, self.density, sums, objective.statistics)
        step = _DIFFERENCE / max(frame.reach(vector), frame.norm(vector), 1e-300)
        return (objective.evaluate(frame.move(vector, step)[0]).gradient - self.gradient) / step

    def needs_em(self) -> bool:
        """Whether EM's step would gain what the gradient does not show."""
        mixture = self.mixture
        return mixture.latent.needs_em(self.latent_sums) or mixture.emissions.needs_em(self.sums)

    def em_update(self) -> Mixture:
        emissions, latent = self.mixture.emissions, self.mixture.latent
        return Mixture(emissions.maximise(self.sums), latent.maximise(self.latent_sums))

    def em_step(self) -> "MixtureIterate":
        update, old = self.em_update(), self.mixture
        bolder = old.emissions.accelerated(update.emissions, self.sums, old.shares)
        if bolder is not None:
            following = self.objective.at(Mixture(bolder, update.latent))
            if following.value <= self.value:
                return following
        return self.objective.at(update)

    def _likelihood_bound(self) -> float:
        """On the plain log-likelihood of a row, by Jensen's inequality over the ridge terms."""
        terms, lost = self.sums.terms, self._em_weights @ self._penalised.ridge_terms
        for own in self.mixture.latent.ridge_terms(terms):
            lost += own * (terms.total - self.sums.counts.sum())
        return self.likelihood + float(lost) / terms.total

    def lower_bound(self) -> float:
        return self.mixture.latent.reported(self._likelihood_bound(), -self.value)

    def score(self) -> float:
        """The plain log-likelihood of a row. It costs a pass unless the bound is tight.

        The gap is at most an eighth of the ridge terms' range, squared.
        """
        mixture, penalised = self.mixture, self._penalised
        terms = [*penalised.ridge_terms.tolist(), *mixture.latent.ridge_terms(self.sums.terms)]
        if penalised.is_exact and max(terms) - min(terms) < 1e-5:
            return self._likelihood_bound()
        density = mixture.density()._replace(labelled=self.density.labelled)
        self.objective.count(mixture.row_cost)
        return mixture.latent.likelihood(density, self.objective.source) / self.objective.total
