"""Comparing components, whatever their kind. Each counts as the Gaussian with its centre and its
covariance or scale."""

import numpy as np

from ..._typing import Array
from ..emissions.base import Emissions

_LARGEST = 1e300  # a divergence that overflows


def total_variances(emissions: Emissions) -> Array:
    """Each component's, summed over the columns."""
    K, d = emissions.ellipsoids.means.shape
    return np.array([np.square(emissions.spread(k, list(range(d)))).sum() for k in range(K)])


def _mean_distances(
    origins: Emissions, origin_columns: list[int], sources: Emissions, source_columns: list[int]
) -> Array:
    """From each of the origins, the mean squared Mahalanobis distance of each source's rows."""
    means, K = sources.ellipsoids.means[:, source_columns], len(sources.ellipsoids.means)
    covariances = np.empty((K, len(source_columns), len(source_columns)))
    for k in range(K):
        spread = sources.spread(k, source_columns)
        covariances[k] = spread @ spread.T
    found = np.empty((K, K))
    for k, centre in enumerate(origins.ellipsoids.means[:, origin_columns]):
        whiten = np.linalg.inv(np.linalg.qr(origins.spread(k, origin_columns).T, mode="r"))
        traces = covariances.reshape(K, -1) @ (whiten @ whiten.T).ravel()
        found[k] = traces + np.square((means - centre) @ whiten).sum(axis=1)
    return found


def divergences(own: Emissions, other: Emissions, columns: list[int]) -> Array:
    """Kullback and Leibler's, both ways together, with a row for each of the other's components.

    Both have as many components. `columns` are where the other has each of our own.
    """
    usual = list(range(len(columns)))
    with np.errstate(over="ignore", invalid="ignore"):
        there = _mean_distances(other, columns, own, usual)
        back = _mean_distances(own, usual, other, columns)
        return np.maximum(np.fmin((there + back.T) / 2 - len(columns), _LARGEST), 0)
