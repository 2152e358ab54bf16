"""What is added to the log-likelihood, written as moments of rows that were never seen."""

from dataclasses import dataclass, replace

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
    #: One row, and one of the structure's matrices; or one of either for each component.
    centre: Array | None = None
    scale: Array | None = None
    #: The share of the data that it stands beside, by which a part scales its own penalty.
    share: float = 1.0

    def on(self, mixture: Mixture, fixed: Array | None = None) -> Penalised:
        return Penalised(mixture, self, fixed)

    def view(self, part: slice, mixture: Mixture) -> "Penalty":
        """For `Mixture.view`."""
        if self.scale is None or self.centre is None or part == slice(None):
            return self
        centre = self.centre[part] if self.centre.ndim == 2 else self.centre
        own = self.scale.ndim == mixture.factors.ndim
        return replace(self, centre=centre, scale=self.scale[part] if own else self.scale)

    def ridge_moments(self, mixture: Mixture) -> Array:
        """reg_covar I, whitened."""
        form, W = mixture.structure, mixture.whiten
        return form.product(W * self.reg_covar, form.transpose(W))

    def for_sample(self, fraction: float) -> "Penalty":
        """The penalty that weighs as much against a fraction of the data."""
        kappa, rho, zeta = (fraction * value for value in (self.kappa, self.rho, self.zeta))
        scale = None if self.scale is None else fraction * self.scale
        return Penalty(self.reg_covar, kappa, rho, zeta, self.centre, scale, fraction * self.share)
