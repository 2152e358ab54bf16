"""The variational posterior of a Bayesian mixture, and its bound, as scikit-learn defines them.

A `Mixture` holds the posterior: its weights times the number of rows are the counts n that the
components have seen, and every concentration follows from those. In the means and
covariances, the bound is the penalised likelihood under the same prior. It differs only in that a
convex function B(n) takes the place of the weights: the pass has the gradient of B where it had
their logarithms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import zeta

from ..._core import ShortEM, posterior_terms
from ..._lazy import lazy
from ..._rows import Source
from ..._typing import Array
from ._charts import MixtureChart, PenalisedMoments
from ._objective import MixtureIterate, MixtureObjective, WorkCounter
from ._parameters import Mixture
from ._penalty import Penalty


def _later(values: Array) -> Array:
    """For each entry, the sum of those after it."""
    sums = np.zeros(len(values))
    sums[:-1] = values[:0:-1].cumsum()[::-1]
    return sums


def _earlier(values: Array) -> Array:
    return np.append(0, values[:-1].cumsum())


class Posterior(NamedTuple):
    """scikit-learn's attributes of these names."""

    #: A Dirichlet distribution's parameters, or the two of each stick's beta distribution.
    weight_concentration: Array | tuple[Array, Array]
    mean_precision: Array
    #: One number if the covariance is tied.
    degrees_of_freedom: Array | float

    @property
    def _stick_breaking(self) -> bool:
        return np.ndim(self.weight_concentration[0]) == 1

    def _halves(self, d: int) -> Array:
        return (np.reshape(self.degrees_of_freedom, (-1, 1)) - np.arange(d)) / 2

    def weights(self) -> Array:
        """Their expectations."""
        if not self._stick_breaking:
            return self.weight_concentration / np.sum(self.weight_concentration)
        a, b = self.weight_concentration
        weights = a / (a + b) * np.append(1, (b / (a + b))[:-1].cumprod())
        return weights / weights.sum()

    def terms(self, d: int) -> tuple[float, Array]:
        """B(n), and its gradient: each component's expected log weight, and what its expected log
        density lacks of that at its mean parameters."""
        return posterior_terms(*self, d)

    def hessian(self, v: Array, d: int) -> Array:
        """B's Hessian on a change of the counts that sums to zero."""
        result = d / 2 * v / self.mean_precision**2
        if np.ndim(self.degrees_of_freedom):
            result += v * (
                zeta(2, self._halves(d)).sum(axis=1) / 4 - d / 2 / self.degrees_of_freedom
            )
        if not self._stick_breaking:
            return result + zeta(2, self.weight_concentration) * v
        (a, b), rest = self.weight_concentration, _later(v)
        both = zeta(2, a + b) * (v + rest)
        return result + zeta(2, a) * v - both + _earlier(zeta(2, b) * rest - both)


@dataclass(frozen=True)
class Hyperparameters:
    """Of the prior. Its mean and scale are in the penalty."""

    stick_breaking: bool
    weight_concentration: float
    mean_precision: float
    degrees_of_freedom: float
    #: The weight of all the data.
    n_rows: float

    def counts(self, mixture: Mixture) -> Array:
        return self.n_rows * mixture.weights

    def posterior(self, mixture: Mixture) -> Posterior:
        return self.posterior_of(self.counts(mixture), mixture.structure.tied)

    def posterior_of(self, n: Array, tied: bool) -> Posterior:
        """After each component has seen so many rows."""
        alpha = self.weight_concentration
        return Posterior(
            (1 + n, alpha + _later(n)) if self.stick_breaking else alpha + n,
            self.mean_precision + n,
            self.degrees_of_freedom + (self.n_rows / len(n) if tied else n),
        )


class VariationalObjective(MixtureObjective):
    """Minus the bound for each row, with the responsibilities summed out."""

    def __init__(
        self,
        source: Source,
        penalty: Penalty,
        counter: WorkCounter,
        prior: Hyperparameters,
        **options: bool,
    ) -> None:
        super().__init__(source, penalty, counter, fixed=None, part=None, **options)
        self.prior = prior

    def compiled_em(self, start: Mixture, window: int) -> ShortEM:
        em = super().compiled_em(start, window)
        em.make_variational(self.prior, start.structure.tied)
        return em

    def reported(self, bound: float) -> float:
        return (bound + self.source.n_features / 2 * math.log(2 * math.pi)) * self.prior.n_rows

    def evaluate(self, frame: MixtureChart) -> "VariationalIterate":
        self.nfev += 1
        return VariationalIterate(self, frame, self.prior.posterior(frame.mixture))


class VariationalIterate(MixtureIterate):
    objective: VariationalObjective
    #: What scikit-learn reports for the EM step that led here.
    reported: float | None = None

    def __init__(self, objective: VariationalObjective, frame: MixtureChart, posterior: Posterior):
        self.posterior = posterior
        super().__init__(objective, frame)

    def _offsets(self) -> tuple[Array, Array, float]:
        (offset, ridge, log_prior), mixture = super()._offsets(), self.mixture
        posterior, prior, d = self.posterior, self.objective.prior, mixture.means.shape[1]
        normaliser, slopes = posterior.terms(d)
        rest = (normaliser - slopes @ prior.counts(mixture)) / prior.n_rows
        rest += d / 2 * math.log(2 * math.pi)  # which scikit-learn's bound leaves out
        return (
            offset + (slopes - mixture.log_weights),
            ridge,
            log_prior + rest * self.objective.total,
        )

    @lazy
    def _penalised_moments(self) -> PenalisedMoments:
        prior, share = self.objective.prior, self.objective.total / self.objective.prior.n_rows
        n, d = prior.counts(self.mixture), self.mixture.means.shape[1]
        gains = self.posterior.hessian(self.moments.counts / share - n, d)
        return super()._penalised_moments._replace(weight_counts=share * n * (1 + gains))

    def lower_bound(self) -> float:
        """A total, on scikit-learn's scale."""
        return -self.value * self.objective.prior.n_rows if self.reported is None else self.reported

    score = lower_bound

    def reported_step(self) -> "VariationalIterate":
        """EM's step, with the bound that holds under the responsibilities of this pass."""
        new, (counts, _, second) = self.em_step(), self.moments
        assert isinstance(new, VariationalIterate)
        mixture, d = new.mixture, self.mixture.means.shape[1]
        expected = counts @ self.density.offset - mixture.structure.diagonal(second).sum() / 2
        entropy = self.likelihood * self.objective.total - expected
        nu = np.broadcast_to(new.posterior.degrees_of_freedom, len(counts))
        fit = (nu * (mixture.log_det_whiten - d / 2)).sum()
        new.reported = float(entropy + new.posterior.terms(d)[0] + fit)
        return new
