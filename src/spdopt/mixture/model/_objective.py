"""The mixture's cost: minus the penalised log-likelihood, per unit of weight."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core import ShortEM
from ..._lazy import lazy
from ..._rows import LEAST_WORK, Batch, RowSource, Source
from ..._typing import Array
from ...solvers._toolkit import Iterate, Objective
from ._charts import MixtureChart, PenalisedMoments
from ._em import Update, maximise
from ._fixed import Fixed, FixedChart
from ._labelled import matched
from ._parameters import Mixture
from ._part import Part
from ._pass import Density, Moments
from ._penalty import Penalty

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
    """With `discounted=False`, responsibilities ignore reg_covar, as in scikit-learn's EM.

    A `part` says what the model has beyond a Gaussian mixture. With `labelled`, the rows' labels
    count for every mixture that has as many components as there are labels.
    """

    def __init__(
        self,
        source: Source,
        penalty: Penalty,
        counter: WorkCounter,
        *,
        preconditioned: bool = True,
        discounted: bool = True,
        fixed: Fixed | None = None,
        part: Part | None = None,
        labelled: bool = False,
    ) -> None:
        super().__init__()
        self.source, self.penalty, self.counter = source, penalty, counter
        self.well_scaled, self.discounted = preconditioned, discounted
        self.total, self.fixed, self.part, self.labelled = source.weight, fixed, part, labelled

    def on(self, sample: Source) -> Self:
        """The same cost, estimated from a sample."""
        if sample is self.source:
            return self
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.source, twin.total = sample, sample.weight
        twin.penalty = self.penalty.for_sample(twin.total / self.total)
        return twin

    def under(self, penalty: Penalty, fixed: Fixed | None = None) -> "MixtureObjective":
        """A Gaussian, unlabelled cost on the same rows, whose work is counted with this one's."""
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

    def uses_labels(self, mixture: Mixture) -> bool:
        return self.labelled and self.source.n_labels == len(mixture.means)

    def admitted(self, mixture: Mixture, reorder: bool = True) -> Mixture:
        """What a start or a move has made, as one of this cost's models: under the constraint, with
        the part, and in the order of the labels."""
        if not (self.fixed and self.fixed.covariances.all()):
            mixture = mixture.constrained()
        if self.part and not mixture.part:
            mixture = self.part.begin(mixture, self)
        if reorder and not self.fixed and self.uses_labels(mixture):
            mixture = matched(mixture, self.source)
        return mixture

    def compiled_em(self, start: Mixture, window: int) -> ShortEM:
        """For a mixture without a part."""
        flags, holes = self.fixed and self.fixed.flags(start), self.source.has_missing
        return ShortEM(
            start.kernel, start, self.penalty, flags, holes, window, 0, self.uses_labels(start)
        )

    def reported(self, bound: float) -> float:
        """A lower bound of `compiled_em`, on the scale of an iterate's."""
        return bound

    def count(self, row_cost: int, passes: int = 1) -> None:
        rows = passes * self.source.n_rows
        self.counter.add(rows, rows * row_cost + LEAST_WORK)

    def sums(self, density: Density) -> tuple[float, Moments, Array]:
        self.count(density.row_cost)
        return density.unpacked(density.flat_statistics(self.source))

    def statistics(self, density: Density) -> tuple[float, Moments]:
        return self.sums(density)[:2]

    def likelihood(self, density: Density) -> float:
        self.count(density.row_cost)
        return density.likelihood(self.source) / self.total

    def evaluate(self, frame: MixtureChart) -> "MixtureIterate":
        self.nfev += 1
        part = frame.mixture.part
        return part.iterate(self, frame) if part else MixtureIterate(self, frame)

    def at(self, mixture: Mixture) -> "MixtureIterate":
        share = self.penalty.rho / self.total if self.well_scaled else None
        if self.fixed is not None:
            return self.evaluate(FixedChart(mixture, share, self.fixed))
        return self.evaluate(mixture.structure.chart(mixture, share))

    def rounding_error(self, iterate: Iterate) -> float:
        # The log densities are of order one at least, even where their mean is near zero.
        return max(super().rounding_error(iterate), 1e-14 * self.source.n_features)


class MixtureIterate(Iterate):
    """One pass, and all that follows from it: cost, gradient and EM's step."""

    frame: MixtureChart
    #: Whether the M-step that led here had to add jitter to a covariance.
    jittered = False

    def __init__(self, objective: MixtureObjective, frame: MixtureChart) -> None:
        self.objective, self.frame, self.mixture = objective, frame, frame.mixture
        penalty = objective.penalty
        self._penalised = penalty.on(self.mixture)
        offset, ridge, log_prior = self._offsets()
        self.discount = frame.discount + ridge * objective.discounted
        self.density = self._density(offset - self.discount)
        likelihood, self.moments = self._statistics()
        self.likelihood = likelihood / objective.total
        self.value = -self.likelihood
        if penalty.scale is not None:  # its kappa rows pay the chart's discount as real ones do
            log_prior -= penalty.kappa * float(np.sum(frame.discount))
        self.value -= log_prior / objective.total

    def _density(self, offset: Array) -> Density:
        mixture = self.mixture
        labelled = self.objective.uses_labels(mixture)
        density = Density(mixture.means, mixture.whiten, offset, labelled=labelled)
        return mixture.part.density(density) if mixture.part else density

    def _offsets(self) -> tuple[Array, Array, float]:
        return self._penalised.offsets()

    def _statistics(self) -> tuple[float, Moments]:
        """In scikit-learn's EM, even the faintest responsibilities steer a component that has
        no others. The sparse pass must then keep all that the dense one does."""
        objective, density = self.objective, self.density
        if objective.discounted or not density.may_be_sparse(objective.source):
            return objective.statistics(density)
        if self.mixture.weights.min() > _FAINT:
            likelihood, moments = objective.statistics(density)
            if moments.counts.min() > _FAINT * objective.total:
                return likelihood, moments
        return objective.statistics(density._replace(depth=_FULL_DEPTH))

    @lazy
    def _penalised_moments(self) -> PenalisedMoments:
        completed = Moments(self.moments.counts, *self._penalised.complete(*self.moments, True))
        return PenalisedMoments.of(completed, self.objective.penalty)

    def _gradient(self) -> Array:
        total = self.objective.total
        return self.frame.gradient(self._penalised_moments, total, self._own_gradient())

    def _own_gradient(self) -> Array | None:
        """Of the total cost, in the coordinates of the mixture's part."""
        return None

    def hessian(self, vector: Array) -> Array:
        objective, mixture = self.objective, self.mixture
        objective.nhev += 1
        usual = self.density.is_plain and not (mixture.part or mixture.structure.is_constrained)
        if objective.source.has_missing or not usual:  # so the pass has no second derivatives
            step = _DIFFERENCE / max(self.frame.reach(vector), self.frame.norm(vector), 1e-300)
            ahead = objective.evaluate(self.frame.move(vector, step)[0])
            return (ahead.gradient - self.gradient) / step
        constant, linear, quadratic = self.frame.density_slope(vector)
        ridge = objective.penalty.ridge_moments(mixture)
        constant = constant + (quadratic * ridge).reshape(len(constant), -1).sum(axis=1)
        quadratic = mixture.structure.as_kernel_form(quadratic)
        constant, linear, quadratic = map(np.ascontiguousarray, (constant, linear, quadratic))
        density = self.density._replace(direction=(constant, linear, quadratic))
        change = objective.statistics(density)[1]
        change = Moments(change.counts, *self._penalised.complete(*change, False))
        return self.frame.hessian(
            vector, self._penalised_moments, PenalisedMoments.of(change, None), objective.total
        )

    def needs_em(self) -> bool:
        """Whether EM's step would gain what the gradient does not show."""
        return False

    def em_update(self) -> Update:
        objective = self.objective
        terms = objective.penalty, objective.total, objective.fixed
        return maximise(self.mixture, self.moments, *terms)

    def em_step(self) -> "MixtureIterate":
        return self._after(self.em_update())

    def _after(self, update: Update) -> "MixtureIterate":
        following = self.objective.at(update.mixture)
        following.jittered = update.jittered
        return following

    def lower_bound(self) -> float:
        """On the plain log-likelihood of a row, by Jensen's inequality over the discounts."""
        return self.likelihood + float(self.moments.counts @ self.discount) / self.objective.total

    def score(self) -> float:
        """The plain log-likelihood of a row. It costs a pass unless the bound is tight.

        The gap is at most an eighth of the discounts' range, squared.
        """
        if np.ptp(self.discount) < 1e-5 and not self.mixture.part:
            return self.lower_bound()
        density = self.mixture.density()._replace(labelled=self.density.labelled)
        return self.objective.likelihood(density)
