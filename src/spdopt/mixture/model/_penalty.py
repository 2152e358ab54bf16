"""What is added to the log-likelihood, written as moments of rows that were never seen."""

from dataclasses import dataclass

from ..._core import Penalised
from ..._typing import Array
from ._parameters import Mixture


@dataclass(frozen=True)
class Penalty:
    """The ridge `reg_covar`, and the prior.

    scikit-learn adds reg_covar I after each M-step, which minimises nothing. Here each
    component's density is multiplied by exp(-reg_covar / 2 tr Sigma^-1): smooth, bounded,
    and stationary where Sigma is the weighted covariance plus reg_covar I. That is the mean log
    density of a row blurred by so much variance, so it also serves for rounding.

    The prior adds, for each component, ``zeta log weight - (rho log det Sigma +
    tr(scale Sigma^-1) + kappa |mean - centre|^2_Sigma) / 2``.
    """

    reg_covar: float | Array  # or one for each column, with the variance of its rounding
    kappa: float = 0.0
    rho: float = 0.0
    zeta: float = 0.0
    centre: Array | None = None
    scale: Array | None = None  # one of the structure's matrices

    def on(self, mixture: Mixture, fixed: Array | None = None) -> Penalised:
        return Penalised(mixture, self, fixed)

    def ridge_moments(self, mixture: Mixture) -> Array:
        """reg_covar I, whitened."""
        form, W = mixture.structure, mixture.whiten
        return form.product(W * self.reg_covar, form.transpose(W))

    def for_sample(self, fraction: float) -> "Penalty":
        """The penalty that weighs as much against a fraction of the data."""
        if self.scale is None:
            return self
        strengths = (fraction * value for value in (self.kappa, self.rho, self.zeta))
        kappa, rho, zeta = strengths
        return Penalty(self.reg_covar, kappa, rho, zeta, self.centre, fraction * self.scale)
