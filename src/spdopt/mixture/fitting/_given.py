"""The parts of a start that the user gave."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array
from ..._validation import as_finite, check_option
from ..model import Fixed, Mixture, MixtureObjective, Moments, Penalty, Structure, maximise
from ._cells import cell_moments

_ARGUMENTS = ("weights_init", "means_init", "precisions_init")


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
            None if weights is None else check_weights(weights, K),
            None if means is None else as_finite("means_init", means, (K, d)),
            None if precisions is None else structure.check_precisions(precisions, K, d),
        )

    @property
    def parts(self) -> tuple[Array | None, ...]:
        return self.weights, self.means, self.precisions_cholesky

    @property
    def any(self) -> bool:
        return any(part is not None for part in self.parts)

    def check_fixed(self, fixed: Fixed, structure: Structure, d: int) -> None:
        for name, mask, part, argument in zip(
            Fixed._fields, fixed, self.parts, _ARGUMENTS, strict=True
        ):
            if mask.any() and part is None:
                raise ValueError(
                    f"fixed holds {name} at their given values, so it needs {argument}."
                )
        if fixed.covariances.any() and self.precisions_cholesky is not None:
            K = len(fixed.weights)
            given = Mixture.viewing(
                structure, np.ones(K), np.zeros((K, d)), self.precisions_cholesky
            )
            check_constraint("precisions_init", given)

    def holding(self, fixed: Fixed, earlier: Mixture) -> Mixture:
        """An earlier model, with the given values for what is fixed."""
        given = self.over(earlier.structure, earlier)
        means, factors = earlier.means.copy(), earlier.factors.copy()
        means[fixed.means] = given.means[fixed.means]
        factors[fixed.covariances] = given.factors[fixed.covariances]
        log_weights = fixed.reweighted(given.log_weights, earlier.log_weights)
        return Mixture(earlier.structure, log_weights, means, factors, None, earlier.part)

    def over(self, structure: Structure, found: Mixture | None) -> Mixture:
        """The given parts, and the others from `found`."""
        if found is not None and not self.any:
            return found
        others = {} if found is None else found.attributes()
        names = ("weights_", "means_", "precisions_cholesky_")
        parts = (others[n] if p is None else p for n, p in zip(names, self.parts, strict=True))
        return Mixture.viewing(structure, *parts).copy()


def check_constraint(name: str, mixture: Mixture) -> None:
    """For covariances that the user gave, and that no fit will change."""
    structure = mixture.structure
    if structure.is_constrained:
        nearest = mixture.constrained(np.ones(len(mixture.means)))
        ratios = structure.square(structure.product(mixture.whiten, nearest.factors))
        if not (gap := np.abs(ratios - structure.identity(ratios.shape[1])).max()) < 1e-4:
            raise ValueError(
                f"{name} does not obey the constraint of covariance_type={structure.name!r}: the "
                f"nearest covariances that do differ by {gap:.2g} of their size."
            )


def as_fixed(fixed: object, structure: Structure, K: int) -> Fixed | None:
    """From the estimator's `fixed`."""
    if fixed is None:
        return None
    names = [fixed] if isinstance(fixed, str) else fixed
    if not isinstance(names, Mapping | list | tuple | set | frozenset):
        raise ValueError(f"fixed must be None, a name, names or a dictionary; got {fixed!r}.")
    masks = {name: np.zeros(K, bool) for name in Fixed._fields}
    for name in names:
        check_option("Each name in fixed", name, Fixed._fields)
        mask = np.asarray(names[name] if isinstance(names, Mapping) else True)
        if mask.dtype != bool or mask.shape not in ((), (K,)):
            raise ValueError(f"fixed[{name!r}] must be True, False or a mask of {K} of them.")
        masks[name] |= mask
    if structure.tied and len(set(masks["covariances"])) > 1:
        raise ValueError("A tied covariance cannot be fixed for only some of the components.")
    if structure.is_constrained and len(set(masks["covariances"])) > 1:
        raise ValueError(
            f"The covariances of type {structure.name!r} constrain each other, so they cannot be "
            "fixed for only some of the components."
        )
    masks["covariances"] = masks["covariances"][: structure.n_matrices(K)]
    return Fixed(**masks) if any(map(np.any, masks.values())) else None


def check_weights(value: ArrayLike, K: int, name: str = "weights_init") -> Array:
    weights = as_finite(name, value, (K,))
    if weights.min() < 0:
        raise ValueError(f"{name}[{weights.argmin()}] is {weights.min()}, which is negative.")
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"{name} must sum to 1; its sum is {weights.sum():.8g}.")
    return weights / weights.sum()


def around_given_means(
    sample: MixtureObjective, structure: Structure, means: Array
) -> tuple[Mixture, Moments]:
    """As `cell_moments`, mended where a component would die or never part from its twin."""
    unit, moments = cell_moments(sample, structure, means)
    (K, d), (counts, first, second), rows = means.shape, moments, sample.rows
    cells = maximise(
        unit, moments, Penalty(sample.penalty.reg_covar + 1e-200), sample.total
    ).mixture
    weights = np.ones(len(rows)) if sample.weights is None else sample.weights
    # A mean without rows, or three deviations of the chi-square outside them, would lose them all.
    # It starts as wide as the data.
    distances = (cells.to_whitened(cells.means - means) ** 2).sum(axis=1)
    for k in np.flatnonzero(
        (counts < weights.min() / (K + 1)) | (distances > d + 3 * (2 * d) ** 0.5)
    ):
        counts[k], first[k] = max(counts[k], sample.total / K), 0
        if not structure.tied:
            second[k] = structure.scatter(rows - means[k], weights * (counts[k] / sample.total))
    # Equal means share their rows, so only their widths can tell them apart.
    twin = np.unique(means, axis=0, return_inverse=True)[1].ravel()
    earlier = np.array([np.count_nonzero(twin[:k] == twin[k]) for k in range(K)])
    if not structure.tied:
        second = (second.T * (1 + earlier) ** 2).T
    return unit, Moments(counts, first, second)
