"""The parts of a start that the user gave."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._typing import Array
from ..._validation import as_finite
from ..model import Mixture, Structure


@dataclass(frozen=True)
class Given:
    """The checked `weights_init`, `means_init` and `precisions_init`."""

    weights: Array | None = None
    means: Array | None = None
    precisions_cholesky: Array | None = None

    @classmethod
    def check(
        cls,
        structure: Structure,
        K: int,
        d: int,
        weights: ArrayLike | None,
        means: ArrayLike | None,
        precisions: ArrayLike | None,
    ) -> "Given":
        return cls(
            None if weights is None else _check_weights(weights, K),
            None if means is None else as_finite("means_init", means, (K, d)),
            None if precisions is None else structure.check_precisions(precisions, K, d),
        )

    @property
    def parts(self) -> tuple[Array | None, ...]:
        return self.weights, self.means, self.precisions_cholesky

    def over(self, structure: Structure, found: Mixture | None) -> Mixture:
        """The given parts, and the others from `found`."""
        if found is not None and all(part is None for part in self.parts):
            return found
        others = {} if found is None else found.attributes()
        names = ("weights_", "means_", "precisions_cholesky_")
        parts = (others[n] if p is None else p for n, p in zip(names, self.parts, strict=True))
        return Mixture.from_precisions_cholesky(structure, *parts)


def _check_weights(value: ArrayLike, K: int) -> Array:
    weights = as_finite("weights_init", value, (K,))
    if weights.min() < 0:
        raise ValueError(f"weights_init[{weights.argmin()}] is {weights.min()}, which is negative.")
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"weights_init must sum to 1; its sum is {weights.sum():.8g}.")
    return weights / weights.sum()
