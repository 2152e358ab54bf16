"""What is added to the log-likelihood, written as moments of rows that were never seen."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ._parameters import Mixture
from ._pass import Moments


@dataclass(frozen=True)
class Penalty:
    """`reg_covar` and the prior.

    scikit-learn adds reg_covar I after each M-step, which minimises nothing. Here each
    component's density is multiplied by exp(-reg_covar / 2 tr Sigma^-1): smooth, bounded,
    and stationary where Sigma is the weighted covariance plus reg_covar I.

    The prior adds, for each component, ``zeta log weight - (rho log det Sigma +
    tr(scale Sigma^-1) + kappa |mean - centre|^2_Sigma) / 2``.
    """

    reg_covar: float
    kappa: float = 0.0
    rho: float = 0.0
    zeta: float = 0.0
    centre: Array | None = None
    scale: Array | None = None  # one of the structure's matrices

    def discount(self, mixture: Mixture) -> Array:
        """reg_covar / 2 tr Sigma^-1, for each component."""
        W = mixture.whiten.reshape(len(mixture.whiten), -1)
        return self.reg_covar / 2 * np.einsum("ij,ij->i", W, W)

    def prior_moments(self, mixture: Mixture) -> tuple[Array, Array]:
        """The whitened first and second moments that stand for the prior."""
        assert self.centre is not None and self.scale is not None
        form, W = mixture.structure, mixture.whiten
        z = mixture.to_whitened(self.centre - mixture.means)
        scale = form.product(form.product(W, self.scale), form.transpose(W))
        return self.kappa * z, self.kappa * form.outer(z, z) + scale

    def log_prior(self, mixture: Mixture) -> float:
        trace = mixture.structure.diagonal(self.prior_moments(mixture)[1]).sum()
        each = self.zeta * mixture.log_weights + self.rho * mixture.log_det_whiten
        return float(each.sum() - trace / 2)

    def noise_moments(self, mixture: Mixture) -> Array:
        """reg_covar I, whitened."""
        form, W = mixture.structure, mixture.whiten
        return self.reg_covar * form.product(W, form.transpose(W))

    def complete(self, mixture: Mixture, moments: Moments, with_prior: bool = True) -> Moments:
        """Add the penalty's first and second moments. Counts stay those of the rows."""
        counts, first, second = moments
        second = second + (counts * self.noise_moments(mixture).T).T
        if with_prior and self.scale is not None:
            prior_first, prior_second = self.prior_moments(mixture)
            first, second = first + prior_first, second + prior_second
        return Moments(counts, first, second)

    def for_sample(self, fraction: float) -> "Penalty":
        """The penalty that weighs as much against a fraction of the data."""
        if self.scale is None:
            return self
        strengths = (fraction * value for value in (self.kappa, self.rho, self.zeta))
        kappa, rho, zeta = strengths
        return Penalty(self.reg_covar, kappa, rho, zeta, self.centre, fraction * self.scale)
