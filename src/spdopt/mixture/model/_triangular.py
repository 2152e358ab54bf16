"""Covariances with correlations. A factor is a lower Cholesky factor."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._linalg import diagonal, transpose, triangular_factor
from ..._typing import Array
from ..._validation import as_positive_definite
from ._charts import AugmentedChart, MixtureChart
from ._errors import CollapseError
from ._parameters import Mixture
from ._structure import Structure

_EPS = np.finfo(float).eps
# A feature that the others determine up to this share of its variance is collinear with
# them: its covariance would not survive being written down in double precision.
_COLLINEAR = 1e-13
#: The share of each variance that is then added to the diagonal.
FLOOR = 1e-10


class Triangular(Structure):
    def matrix_shape(self, d: int) -> tuple[int, ...]:
        return (d, d)

    def free_entries(self, d: int) -> int:
        return d * (d + 1) // 2

    def identity(self, d: int) -> Array:
        return np.eye(d)

    def diagonal(self, A: Array) -> Array:
        return diagonal(A)

    def transpose(self, A: Array) -> Array:
        return A.swapaxes(-1, -2)

    def product(self, A: Array, B: Array) -> Array:
        return A @ B

    def apply(self, A: Array, vectors: Array) -> Array:
        return (A @ vectors[:, :, None])[:, :, 0]

    def outer(self, a: Array, b: Array) -> Array:
        return a[:, :, None] * b[:, None, :]

    def invert(self, factors: Array) -> Array:
        return _core.inverse(factors)

    def factor(self, covariances: Array) -> Array:
        return np.linalg.cholesky(covariances)

    def dense(self, A: Array) -> Array:
        return A

    def restrict(self, matrix: Array) -> Array:
        return np.diag(matrix) if matrix.ndim == 1 else matrix

    def scatter(self, rows: Array, weights: Array) -> Array:
        return (rows * weights[:, None]).T @ rows

    def as_kernel_form(self, A: Array) -> Array:
        triangle = 2 * np.tril(A)
        diagonal(triangle)[...] /= 2
        return triangle

    def whitening(self, upper: Array) -> Array:
        whiten = transpose(upper)
        if np.triu(whiten, 1).any() or (diagonal(whiten) < 0).any():
            # Another factor of the same precision, as users of scikit-learn may assign.
            return transpose(triangular_factor(upper[:, ::-1]))[:, ::-1, ::-1]
        return whiten

    def check_precisions(self, value: ArrayLike, K: int, d: int) -> Array:
        # The upper factor U with U U^T = P is the lower factor of P reversed, reversed.
        reverse = as_positive_definite("precisions_init", value, self.shape(K, d))[..., ::-1, ::-1]
        return _core.cholesky(reverse)[..., ::-1, ::-1]

    def retract(self, factors: Array, A: Array, step: float) -> tuple[Array, Array]:
        return _core.retract(factors, A, step)

    def refit(
        self, mixture: Mixture, whitened: Array, about_old_mean: Array, regularised: bool
    ) -> tuple[Array, bool]:
        try:
            factors = mixture.factors @ _core.cholesky(whitened)
            if not _is_collinear(factors).any():
                return factors, False
        except np.linalg.LinAlgError:
            pass
        if not regularised:
            raise CollapseError
        parts = map(_repair, mixture.factors, mixture.whiten, whitened, about_old_mean)
        repaired, floored = zip(*parts, strict=True)
        return np.array(repaired), any(floored)

    def floor(self, mixture: Mixture) -> Array | None:
        if not _is_collinear(mixture.factors).any():
            return None
        identities = np.broadcast_to(np.eye(mixture.means.shape[1]), mixture.factors.shape)
        return self.refit(mixture, identities, identities, regularised=True)[0]


class Full(Triangular):
    name = "full"

    def chart(self, mixture: Mixture, prior_share: float | None) -> MixtureChart:
        return AugmentedChart(mixture, prior_share)


class Tied(Triangular):
    name = "tied"
    tied = True


def _is_collinear(factors: Array) -> Array:
    """For each factor."""
    variances = np.einsum("...ij,...ij->...i", factors, factors)
    return (diagonal(factors) ** 2 <= _COLLINEAR * variances).any(axis=-1)


def _repair(F: Array, W: Array, whitened: Array, about_old_mean: Array) -> tuple[Array, bool]:
    """The factor of one covariance, with no more added than it takes to be usable."""

    def factor(matrix: Array) -> Array:
        for noise in (0.0, *(_EPS * 10.0 ** np.arange(1, 20))):
            try:
                return F @ _core.cholesky(matrix + np.diag(noise * np.abs(np.diag(about_old_mean))))
            except np.linalg.LinAlgError:
                continue
        raise CollapseError

    plain = factor(whitened)
    if not _is_collinear(plain):
        return plain, False
    variances = (plain**2).sum(axis=1)
    return factor(whitened + FLOOR * (W * variances) @ transpose(W)), True
