"""What is added to the log-likelihood, written as moments of rows that were never seen."""

from dataclasses import dataclass, replace
from typing import Self

from .._typing import Array
from .covariance import Structure


@dataclass(frozen=True)
class Penalty:
    """The ridge `reg_covar`, and the prior.

    scikit-learn adds reg_covar I after each M-step, which minimises nothing. Here each component's
    log density loses the *ridge term* reg_covar / 2 tr Sigma^-1. That is smooth, bounded, and
    stationary where Sigma is the weighted covariance plus reg_covar I. It gives the mean log
    density of a row with so much noise added, so it also serves for rounding.

    The prior adds, for each component, ``zeta log weight - (rho log det Sigma +
    tr(scale Sigma^-1) + kappa |mean - centre|^2_Sigma) / 2``.
    """

    reg_covar: float | Array  # or one for each column, with the variance of its rounding
    kappa: float = 0.0
    rho: float = 0.0
    zeta: float = 0.0
    #: One row, and one of the structure's matrices; or one of either for each component.
    centre: Array | None = None
    scale: Array | None = None
    #: The share of the data that it stands beside, by which other priors scale themselves.
    share: float = 1.0

    def for_sample(self, fraction: float) -> Self:
        """The penalty that weighs as much against a fraction of the data."""
        kappa, rho, zeta = fraction * self.kappa, fraction * self.rho, fraction * self.zeta
        scale = None if self.scale is None else fraction * self.scale
        return replace(
            self, kappa=kappa, rho=rho, zeta=zeta, scale=scale, share=fraction * self.share
        )

    def tangent(self, structure: Structure, whiten: Array, K: int) -> tuple["Penalty", float]:
        """The conjugate penalty that has its slope at the K covariances which `whiten` whitens, and
        what its own log prior exceeds that one's by."""
        return self, 0.0


NO_PENALTY = Penalty(0.0)
