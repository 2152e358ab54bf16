"""The likelihood that a mixture owes to collapse. Without it, no collapse can raise a score.

A component can collapse onto one value of a rounded column, or onto a few rows. The penalties for
these do not depend on the columns' units, and vanish for a component that is wider than the
rounding and has rows enough.
"""

import numpy as np

from ..._typing import Array
from ..mixture import Mixture

# A component may overfit this many times as much as one with many rows, before it has a penalty.
_ALLOWANCE = 2
_FEW_ROWS = 3  # up to which even a single variance has an infinite expected precision


def _grid_excess(deviations: Array, steps: Array) -> Array:
    """The log of a Gaussian's density summed over a grid through its mean, times the step.

    Divided by that sum, the density is a probability for each grid value, so it is at most one.
    These are the leading terms of the sum and of its Fourier transform.
    """
    with np.errstate(divide="ignore", over="ignore"):
        squares = (deviations / steps) ** 2
    wide = np.log1p(2 * np.exp(-2 * np.pi**2 * squares))
    narrow = np.log1p(2 * np.exp(-0.5 / squares)) - np.log(2 * np.pi * squares) / 2
    return np.maximum(wide, narrow)


def effective_rows(mixture: Mixture, n_rows: float, prior_rows: float = 0.0) -> Array:
    """For each covariance, the rows that it rests on, as if they had one mean."""
    K = len(mixture.means)
    if mixture.structure.tied:
        return np.array([n_rows - K + 1 + K * prior_rows])
    return n_rows * mixture.shares + prior_rows


def overfit(
    mixture: Mixture, n_rows: float, steps: Array | None = None, prior_rows: float = 0.0
) -> Array:
    """What each component's rows add to the mean log-likelihood by collapse.

    `steps` are those of the columns whose rounding the likelihood ignores.

    A Gaussian with p parameters that is fitted to n rows scores p / (n - m) a row higher on them
    than on new ones (Hurvich & Tsai), m being `singular_rows`. The penalty for few rows is what
    that exceeds the allowance by, and at most what the component gains by being narrower than
    the columns are within the average component; or if that has few rows too, in all the data.
    """
    structure, (K, d) = mixture.structure, mixture.means.shape
    if not mixture.emissions.can_collapse:
        return np.zeros(K)
    singular, grid = structure.singular_rows(d), 0.0
    deviations = structure.diagonal(mixture.factors)  # given the earlier columns, so planes count
    if steps is not None and steps.any():
        grid = _grid_excess(deviations, steps).sum(axis=1)
    rows = effective_rows(mixture, n_rows, prior_rows)
    if min(rows.tolist()) * (_ALLOWANCE - 1) >= _ALLOWANCE * singular:
        return mixture.shares * grid
    excess = 1 / np.maximum(rows - singular, 1e-100) - _ALLOWANCE / np.maximum(rows, 1)
    pooled = (mixture.weights[:, None] * structure.variances(mixture.factors)).sum(axis=0)
    if n_rows <= _FEW_ROWS * K:
        pooled += mixture.weights @ (mixture.means - mixture.weights @ mixture.means) ** 2
    narrowness = np.log(np.maximum(np.sqrt(pooled) / deviations, 1)).sum(axis=1)
    few = np.minimum((structure.covariance_parameters(d) + d) * excess, narrowness - grid)
    return mixture.shares * (grid + np.maximum(few, 0))
