"""New emissions in one file: a mixture of independent Poisson counts. It uses private names."""

import numpy as np
from scipy.special import gammaln

from spdopt._estimators.likelihood import LikelihoodMixture
from spdopt._models.covariance import STRUCTURES
from spdopt._models.ellipsoids.parameters import Ellipsoids
from spdopt._models.emissions.base import Family
from spdopt._models.emissions.simple import SimpleEmissions


class PoissonFamily(Family):
    def project(self, start, latent, source):
        return start if start.family is self else Poisson(start.ellipsoids.means)

    def n_parameters(self, structure, K, d):
        return K * d


class Poisson(SimpleEmissions):
    """Its coordinates are the logarithms of the rates."""

    family = PoissonFamily()
    can_collapse = False  # no probability exceeds 1

    def __init__(self, rates):
        self.rates = np.maximum(rates, 1e-10)
        # Starts and moves see the Gaussians with the same means and variances.
        super().__init__(Ellipsoids(STRUCTURES["diag"], self.rates, np.sqrt(self.rates)))

    def with_ellipsoids(self, ellipsoids, parents=None):
        return Poisson(ellipsoids.means)

    def log_densities(self, rows):
        constants = gammaln(rows + 1).sum(axis=1, keepdims=True)
        return rows @ np.log(self.rates).T - self.rates.sum(axis=1) - constants

    def statistics(self, rows, responsibilities):
        return responsibilities.T @ rows

    def maximise(self, sums):
        return Poisson(sums.values / (sums.counts[:, None] + 1e-300))

    def gradient(self, sums, metric):
        return np.ravel(sums.counts[:, None] * self.rates - sums.values)

    def units(self, metric):
        return np.ravel(metric.rows[:, None] * self.rates) ** -0.5

    def moved(self, change, step, metric):
        return Poisson(self.rates * np.exp(step * change).reshape(self.rates.shape)), change

    def draw(self, counts, rng):
        return rng.poisson(self.rates.repeat(counts, axis=0)).astype(float)

    def attributes(self):
        return {"means_": self.rates.copy()}


class PoissonMixture(LikelihoodMixture):
    _kind = "PoissonMixture"
    covariance_type = "diag"

    def __init__(self, n_components=1, *, tol=1e-6, max_iter=1000, random_state=None):
        self.n_components = n_components
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _family(self):
        return Poisson.family

    def _emissions(self):
        self._require("weights_", "means_")
        return Poisson(self.means_)


if __name__ == "__main__":
    from spdopt import select_n_components

    rates = np.array([[1, 10], [6, 2], [12, 12]])
    counts = np.random.default_rng(0).poisson(rates[np.arange(3000) % 3])
    best = select_n_components(counts, 5, estimator=PoissonMixture(random_state=0)).model
    print(best.n_components, "components, with the rates", best.means_.round(1), sep="\n")
