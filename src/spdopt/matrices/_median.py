"""The geometric median."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import check_integer, check_real, indexed
from ._distances import distance
from ._mean import check_stacks, mean


def _middle(values: Array, weights: Array) -> int:
    """The index of the weighted median, which outliers do not move."""
    order = values.argsort()
    return int(order[np.argmax(weights[order].cumsum() > 0.5)])


class _Forecast:
    """Weiszfeld's iteration crawls when the median is close to one of the matrices.

    So that matrix is weighted by the distance at which it would settle in flat space. Curvature
    can make this overshoot, and the correction is damped whenever it changes sign.
    """

    def __init__(self, weights: Array) -> None:
        self.weights, self.gain, self.change = weights, 1.0, 0.0

    def __call__(self, distances: Array, assumed: Array) -> Array:
        """`assumed` are the distances that divided the last step's weights."""
        least = distances[k := distances.argmin()]
        near = distances <= least * (1 + 1e-9)
        if near.all():
            return distances
        reach = self.weights[near].sum() / (self.weights / assumed)[~near].sum()
        last, self.change = self.change, reach * (least / assumed[k] - 1)
        self.gain = self.gain / 2 if np.sign(last) == -np.sign(self.change) else self.gain
        expected = np.clip(least + self.gain * self.change, least / 2, 2 * least)
        return np.where(near, expected, distances)


def _weiszfeld(
    stack: Array, weights: Array, metric: str, tol: float, max_iter: int
) -> tuple[Array, bool]:
    """Means under weights that are divided by the distances. And whether they converged."""
    centre, floor, step = stack[_middle(np.einsum("kii->k", stack).real, weights)], np.inf, np.inf
    nudge = 1 + 1e-13 * np.eye(len(centre))  # a change that is little more than rounding
    forecast, assumed = _Forecast(weights), None
    for _ in range(max_iter):
        distances = np.asarray(distance(centre, stack, metric))
        if not (spread := distances[_middle(distances, weights)]):
            return mean(stack, metric, weights * (distances == 0)), True
        resolution = max(tol * spread, float(distance(centre, centre * nudge, metric)))
        if step <= resolution and floor <= max(distances.min(), 2 * resolution):
            return centre, True
        # A floor on the distances that falls slowly, so that no matrix holds a passing iterate.
        floor = max(min(floor / 4, spread), resolution)
        assumed = np.maximum(distances if assumed is None else forecast(distances, assumed), floor)
        last, centre = centre, mean(stack, metric, weights / assumed)
        step = float(distance(last, centre, metric))
    return centre, False


def median(
    matrices: ArrayLike,
    metric: str = "affine-invariant",
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-7,
    max_iter: int = 1000,
) -> Array:
    """The matrix with the least weighted mean distance to the given ones. It resists outliers.

    Parameters
    ----------
    matrices, metric, weights
        As for `mean`.
    tol : float
        The iteration stops when a step is this share of the median distance to the matrices.
    max_iter : int
        With a warning, if `tol` is not met by then.

    Returns
    -------
    ndarray of shape (..., n, n)

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import median
    >>> median([np.eye(2), 2 * np.eye(2), 1e6 * np.eye(2)]).round(3)
    array([[2., 0.],
           [0., 2.]])
    """
    stacks, weights = check_stacks(matrices, metric, weights)
    tol, max_iter = check_real("tol", tol), check_integer("max_iter", max_iter, 0)
    medians = np.empty_like(stacks[..., 0, :, :])
    for index in np.ndindex(stacks.shape[:-3]):
        medians[index], converged = _weiszfeld(stacks[index], weights, metric, tol, max_iter)
        if not converged:
            subject = f"The median of {indexed('matrices', index)}"
            warnings.warn(f"{subject} did not converge. Raise max_iter or tol.", RuntimeWarning, 2)
    return medians
