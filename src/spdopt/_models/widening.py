"""A prior that widens the covariances of components with few rows, by a bounded factor.

A conjugate prior adds the same scatter to every component, which swamps one that is far narrower
than the data. Here each column of each component costs ``rows / 2 log(1 + scatter P / rows)``, P
being its entry on the precision's diagonal. For a wide component that is the conjugate penalty. A
narrow one gets no more than `rows` times its own variance in that column, given the others.

The logarithm lies below its tangent, which is a conjugate penalty. So that gives the gradient, and
an EM step that cannot lose.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .covariance import Structure
from .penalty import Penalty


@dataclass(frozen=True, kw_only=True)
class Widening(Penalty):
    """It takes the place of `scale`. Compiled starts and moves do without it."""

    #: For each column, beside all the data.
    scatter: Array
    rows: float

    def tangent(self, structure: Structure, whiten: Array, K: int) -> tuple[Penalty, float]:
        pulls = self.scatter * structure.variances(structure.transpose(whiten)) / self.rows
        added = self.share * self.scatter / (1 + pulls)
        scale = added[..., None] * np.eye(len(self.scatter)) if structure.is_square else added
        if structure.tied:  # a penalty counts a shared matrix for each component
            scale = scale[0] / K
        centre = np.zeros(len(self.scatter)) if self.centre is None else self.centre
        held = Penalty(self.reg_covar, self.kappa, self.rho, self.zeta, centre, scale, self.share)
        gap = float((pulls / (1 + pulls) - np.log1p(pulls)).sum())
        return held, self.share * self.rows / 2 * gap
