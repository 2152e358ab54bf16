"""What the reproductions share."""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from spdopt import GaussianMixture, minimize

from ..benchmarks.data import QUICK

SEPARATIONS = {"low": 0.2, "mid": 1, "high": 5}


def runs(count):
    return range(1 if QUICK else count)


def until_flat(problem, x0=None, tol=1e-6, watch=None, **options):
    """Minimise until an iteration changes the cost by less than `tol`, as Hosseini & Sra do."""
    last = np.inf

    def callback(state):
        nonlocal last
        if watch is not None:
            watch(state)
        change, last = last - state.fun, state.fun
        if change < tol:
            raise StopIteration

    return minimize(
        problem,
        x0,
        callback=callback,
        rescale=False,
        **{"max_iter": 30 if QUICK else 1000, **options},
    )


def seeded_start(problem, X, K, seed):
    """Bare k-means++ seeds as means, with equal weights and the covariance of all rows."""
    seeds = kmeans_plusplus(X, K, random_state=seed)[0]
    return problem.point(np.full(K, 1 / K), seeds, [np.cov(X.T)] * K)


def estimator_at(problem, x, **options):
    """The estimator with the prior of the papers, started at a point of a problem."""
    weights, means, covariances = problem.parameters(x)
    start = {
        "weights_init": weights,
        "means_init": means,
        "precisions_init": np.linalg.inv(covariances),
    }
    return GaussianMixture(
        len(weights), prior="auto", reg_covar=0, random_state=0, **start, **options
    )


def point_of(problem, model):
    return problem.point(model.weights_, model.means_, model.covariances_)
