"""The parts of a start that the user gave."""

from dataclasses import dataclass

from .._models.covariance import Structure
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.fixed import Fixed
from .._models.mixture import Mixture, log_of
from .._typing import Array


@dataclass(frozen=True)
class Given:
    """The checked `weights_init`, `means_init` and `precisions_init`."""

    weights: Array | None = None
    means: Array | None = None
    precisions_cholesky: Array | None = None

    @property
    def any(self) -> bool:
        return not (self.weights is self.means is self.precisions_cholesky is None)

    def whole(self, structure: Structure) -> Mixture | None:
        """The start, if it lacks nothing."""
        if self.weights is None or self.means is None or self.precisions_cholesky is None:
            return None
        ellipsoids = Ellipsoids.viewing(structure, self.means, self.precisions_cholesky)
        return Mixture.gaussian(ellipsoids.copy(), log_of(self.weights))

    def over(self, found: Mixture) -> Mixture:
        """The given parts, and the others from `found`."""
        if not self.any:
            return found
        ellipsoids = found.ellipsoids
        if self.means is not None:
            ellipsoids = ellipsoids.centred_at(self.means.copy())
        if (upper := self.precisions_cholesky) is not None:
            ellipsoids = Ellipsoids.viewing(found.structure, ellipsoids.means, upper).copy()
        log_weights = found.log_weights if self.weights is None else log_of(self.weights)
        return found.descended(ellipsoids, log_weights)

    def holding(self, fixed: Fixed, earlier: Mixture) -> Mixture:
        """An earlier model, with the given values for what is fixed."""
        given, means, factors = self.over(earlier), earlier.means.copy(), earlier.factors.copy()
        means[fixed.means] = given.means[fixed.means]
        factors[fixed.covariances] = given.factors[fixed.covariances]
        log_weights = fixed.reweighted(given.log_weights, earlier.log_weights)
        return earlier.descended(Ellipsoids(earlier.structure, means, factors), log_weights)
