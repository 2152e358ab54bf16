"""Synthetic data for tests and benchmarks."""

from typing import Literal, NamedTuple, overload

import numpy as np
from scipy.spatial.distance import pdist

from ._linalg import square
from ._typing import Array, Seed
from ._validation import as_generator, check_integer, check_real

__all__ = ["MixtureParameters", "make_mixture"]


class MixtureParameters(NamedTuple):
    """The mixture that `make_mixture` drew from."""

    #: Shape (K,).
    weights: Array
    #: Shape (K, d).
    means: Array
    #: Shape (K, d, d).
    covariances: Array


@overload
def make_mixture(
    n_samples: int = ...,
    n_features: int = ...,
    n_components: int = ...,
    *,
    separation: float = ...,
    eccentricity: float = ...,
    shuffle: bool = ...,
    random_state: Seed = ...,
    return_parameters: Literal[False] = ...,
) -> tuple[Array, Array]: ...


@overload
def make_mixture(
    n_samples: int = ...,
    n_features: int = ...,
    n_components: int = ...,
    *,
    separation: float = ...,
    eccentricity: float = ...,
    shuffle: bool = ...,
    random_state: Seed = ...,
    return_parameters: Literal[True],
) -> tuple[Array, Array, MixtureParameters]: ...


def make_mixture(
    n_samples: int = 1000,
    n_features: int = 2,
    n_components: int = 3,
    *,
    separation: float = 1.0,
    eccentricity: float = 10.0,
    shuffle: bool = True,
    random_state: Seed = None,
    return_parameters: bool = False,
) -> tuple[Array, Array] | tuple[Array, Array, MixtureParameters]:
    """Draw rows from a random Gaussian mixture with equal weights.

    Parameters
    ----------
    n_samples, n_features, n_components : int
        N, d and K.
    separation : float
        The distance between the two closest means, over the square root of a covariance's
        trace. Hosseini & Sra call 0.2 low, 1 mid and 5 high.
    eccentricity : float
        Each covariance's largest eigenvalue over its smallest, which is 1.
    shuffle : bool
        If False, rows are sorted by component.
    random_state : int, Generator or RandomState, optional
        The seed. For one seed, the mixture does not depend on `n_samples`.
    return_parameters : bool
        Whether to return the true parameters too.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    labels : ndarray of shape (n_samples,)
        The component of each row.
    parameters : MixtureParameters
        Only if `return_parameters`.

    Examples
    --------
    >>> from spdopt.datasets import make_mixture
    >>> X, labels = make_mixture(500, n_features=4, n_components=3, random_state=0)
    >>> X.shape, labels.shape
    ((500, 4), (500,))
    """
    n, d = check_integer("n_samples", n_samples, 1), check_integer("n_features", n_features, 1)
    K = check_integer("n_components", n_components, 1)
    separation = check_real("separation", separation)
    variances = np.geomspace(1, check_real("eccentricity", eccentricity, 1), d)
    rng = as_generator(random_state)

    factors = np.linalg.qr(rng.standard_normal((K, d, d)))[0] * np.sqrt(variances)
    means = rng.standard_normal((K, d))
    if K > 1:
        means *= separation * np.sqrt(variances.sum()) / pdist(means).min()
    labels = rng.integers(K, size=n)
    if not shuffle:
        labels.sort()
    X = rng.standard_normal((n, d))
    for start in range(0, n, 2**16):  # by blocks, so that no temporary is as large as X
        block, block_labels = X[start : start + 2**16], labels[start : start + 2**16]
        for k in np.unique(block_labels):
            members = block_labels == k
            block[members] = block[members] @ factors[k].T + means[k]
    if return_parameters:
        return X, labels, MixtureParameters(np.full(K, 1 / K), means, square(factors))
    return X, labels
