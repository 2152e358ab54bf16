"""The variational posterior of a Bayesian mixture, and its bound, as scikit-learn defines them.

A `Mixture` holds the posterior: its weights times the number of rows are the counts n that the
components have seen, and every concentration follows from those. In the means and
covariances, the bound is the penalised likelihood under the same prior. It differs only in that a
convex function B(n) takes the place of the weights: the pass has the gradient of B where it had
their logarithms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import zeta

from ..._core import ShortEM, posterior_terms
from ..._lazy import lazy
from ..._typing import Array
from ..block import Metric, Sums, Terms
from ..passes.density import Density, Scorer
from .base import Latent, LatentFamily
from .weights import Weights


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
    def is_stick_breaking(self) -> bool:
        return np.ndim(self.weight_concentration[0]) == 1

    def permuted(self, order: Array) -> "Posterior":
        """Each component keeps its numbers. Of sticks, they mean the same only in the old order."""
        weights, nu = np.take(self.weight_concentration, order, -1), self.degrees_of_freedom
        return Posterior(
            (weights[0], weights[1]) if self.is_stick_breaking else weights,
            np.take(self.mean_precision, order),
            np.take(nu, order) if np.ndim(nu) else nu,
        )

    def _halves(self, d: int) -> Array:
        return (np.reshape(self.degrees_of_freedom, (-1, 1)) - np.arange(d)) / 2

    def weights(self) -> Array:
        """Their expectations."""
        if not self.is_stick_breaking:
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
        if not self.is_stick_breaking:
            return result + zeta(2, self.weight_concentration) * v
        (a, b), rest = self.weight_concentration, _later(v)
        both = zeta(2, a + b) * (v + rest)
        return result + zeta(2, a) * v - both + _earlier(zeta(2, b) * rest - both)


@dataclass(frozen=True)
class Hyperparameters(LatentFamily):
    """Of the prior. Its mean and scale are in the penalty."""

    stick_breaking: bool
    weight_concentration: float
    mean_precision: float
    degrees_of_freedom: float
    #: The weight of all the data.
    n_rows: float
    n_features: int
    tied: bool

    def project(self, start: Latent) -> Latent:
        return start if start.family is self else Variational(start.log_weights, self)

    def posterior(self, n: Array) -> Posterior:
        """After each component has seen so many rows."""
        alpha = self.weight_concentration
        return Posterior(
            (1 + n, alpha + _later(n)) if self.stick_breaking else alpha + n,
            self.mean_precision + n,
            self.degrees_of_freedom + (self.n_rows / len(n) if self.tied else n),
        )


class Variational(Weights):
    """With it, the cost is minus the bound for each row, with the responsibilities summed out.

    A given `posterior` may have come from other rows.
    """

    family: Hyperparameters

    def __init__(
        self, log_weights: Array, family: Hyperparameters, posterior: Posterior | None = None
    ) -> None:
        self.log_weights, self.family = log_weights, family
        self.counts = family.n_rows * self.weights
        self.posterior = posterior or family.posterior(self.counts)

    def with_weights(self, log_weights: Array, parents: Array | None = None) -> Self:
        return type(self)(log_weights, self.family)

    @lazy
    def terms(self) -> tuple[float, Array]:
        return self.posterior.terms(self.family.n_features)

    def density(self, scorer: Scorer, terms: Terms | None = None) -> Density:
        return Density(scorer, self.terms[1])

    def log_prior(self, terms: Terms) -> float:
        normaliser, slopes = self.terms
        return float(normaliser - slopes @ self.counts) * terms.total / self.family.n_rows

    def gradient(self, sums: Sums, metric: Metric) -> Array:
        n, share = self.counts, sums.terms.total / self.family.n_rows
        gains = self.posterior.hessian(sums.counts / share - n, self.family.n_features)
        return self._slopes(share * n * (1 + gains), None)

    def reported(self, likelihood: float, value: float) -> float:
        """A total, without the constant that scikit-learn leaves out."""
        return (value + self.family.n_features / 2 * math.log(2 * math.pi)) * self.family.n_rows

    def prepare(self, em: ShortEM) -> None:
        em.make_variational(self.family, self.family.tied)

    def attributes(self) -> dict[str, Array | float]:
        own = {f"{name}_": value for name, value in self.posterior._asdict().items()}
        return {"weights_": self.posterior.weights(), **own}
