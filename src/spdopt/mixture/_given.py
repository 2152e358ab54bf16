"""The parts of a start that the user gave."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import factors as core
from .._typing import Array
from .._validation import as_finite, as_positive_definite, indexed
from ._parameters import DIAGONAL_TYPES, Mixture, covariance_shape


@dataclass(frozen=True)
class Given:
    """The checked `weights_init`, `means_init` and `precisions_init`."""

    weights: Array | None = None
    means: Array | None = None
    precisions_cholesky: Array | None = None

    @classmethod
    def check(cls, kind: str, K: int, d: int, weights: Any, means: Any, precisions: Any) -> "Given":
        return cls(
            None if weights is None else _check_weights(weights, K),
            None if means is None else as_finite("means_init", means, (K, d)),
            None if precisions is None else _check_precisions(precisions, kind, K, d),
        )

    @property
    def parts(self) -> tuple[Array | None, ...]:
        return self.weights, self.means, self.precisions_cholesky

    def over(self, kind: str, found: Mixture | None) -> Mixture:
        """The given parts, and the others from `found`."""
        if found is not None and all(part is None for part in self.parts):
            return found
        others = {} if found is None else found.attributes()
        names = ("weights_", "means_", "precisions_cholesky_")
        parts = (others[n] if p is None else p for n, p in zip(names, self.parts, strict=True))
        return Mixture.from_precisions_cholesky(kind, *parts)


def _check_weights(value: Any, K: int) -> Array:
    weights = as_finite("weights_init", value, (K,))
    if weights.min() < 0:
        raise ValueError(f"weights_init[{weights.argmin()}] is {weights.min()}, which is negative.")
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"weights_init must sum to 1; its sum is {weights.sum():.8g}.")
    return weights / weights.sum()


def _check_precisions(value: Any, kind: str, K: int, d: int) -> Array:
    shape = covariance_shape(kind, K, d)
    if kind not in DIAGONAL_TYPES:
        # The upper factor U with U U^T = P is the lower factor of P reversed, reversed.
        reverse = as_positive_definite("precisions_init", value, shape)[..., ::-1, ::-1]
        return core.cholesky(reverse)[..., ::-1, ::-1]
    precisions = as_finite("precisions_init", value, shape)
    if precisions.min() <= 0:
        place = indexed("precisions_init", np.unravel_index(precisions.argmin(), shape))
        raise ValueError(f"{place} is {precisions.min()}; precisions must be positive.")
    return np.sqrt(precisions)
