"""Godaz et al. 2021. Their figures are in brackets."""

from contextlib import suppress
from itertools import product

import numpy as np
from sklearn.datasets import load_iris

from spdopt.datasets import make_mixture
from spdopt.manifolds import SPD, Euclidean, Product
from spdopt.metric_learning._pairs import class_codes, pair_scatter, sample_pairs
from spdopt.problems import GeometricMetricLearning, MixtureLikelihood
from spdopt.solvers import LBFGS

from ..benchmarks import data
from ..benchmarks.mixture import some
from ..measure import header, ms, row, timed
from .common import SEPARATIONS, estimator_at, runs, seeded_start, until_flat

MAPPINGS = {"ISR": "inverse-sqrt", "Cholesky": "cholesky", "unmapped": None}
# Iterations under the exponential map, in the order of MAPPINGS; then of CG and EM.
TABLE_2 = {
    (2, 2): [(53, 52, 53), (56, 54, 58), (26, 26, 26)],
    (2, 10): [(78, 84, 78), (45, 46, 45), (44, 47, 43)],
    (5, 2): [(152, 175, 166), (121, 122, 136), (46, 46, 46)],
    (5, 10): [(296, 292, 319), (134, 133, 135), (69, 74, 68)],
}
TABLE_3 = {
    2: [(52, 54, 53, 83, 94), (54, 59, 58, 70, 118), (25, 25, 24, 29, 3)],
    5: [(123, 123, 147, 142, 278), (107, 108, 110, 155, 224), (36, 36, 36, 52, 4)],
}
TABLE_4 = {"Iris": (24, 25, 25), "USPS": (15, 13, 13)}


def _mixture(n, d, K, separation, seed):
    X = make_mixture(n, d, K, separation=SEPARATIONS[separation], random_state=seed)[0]
    X -= X.mean(axis=0)
    problem = MixtureLikelihood(X, K, prior="auto", random_state=seed)
    problem.x0 = seeded_start(problem, X, K, seed)
    return problem, X


def _solve(problem, mapping, retraction, method="lbfgs"):
    """Iterations and seconds."""
    K, size, _ = problem.x0[0].shape
    manifold = Product(SPD(size, mapping=mapping, retraction=retraction, stack=K), Euclidean(K - 1))
    seconds, result = timed(until_flat, problem, manifold=manifold, method=method)
    return result.nit, seconds


def _beside(ours, published):
    return [f"{a:.0f} [{b}]" for a, b in zip(ours, published, strict=True)]


def godaz_table_2():
    """L-BFGS at N = 10 d^2, means of five runs. In a cell: ISR / Cholesky / unmapped."""
    header(
        "K",
        "d",
        "separation",
        *(f"exp, {name}" for name in MAPPINGS),
        "exp, ms",
        "second-order",
        "its ms",
    )
    for (K, d), (i, separation) in some(product(TABLE_2, enumerate(SEPARATIONS))):
        problems = [_mixture(10 * d * d, d, K, separation, seed)[0] for seed in runs(5)]
        exp, second = (
            np.mean(
                [[_solve(p, m, retraction) for m in MAPPINGS.values()] for p in problems], axis=0
            )
            for retraction in ("exp", "second-order")
        )
        times = [" / ".join(map(ms, each[:, 1])) for each in (exp, second)]
        counts = " / ".join(f"{count:.0f}" for count in second[:, 0])
        row(K, d, separation, *_beside(exp[:, 0], TABLE_2[K, d][i]), times[0], counts, times[1])


def godaz_table_3():
    """Iterations at d = 2 and N = 4000 under the exponential map, means of ten runs."""
    header("K", "separation", *MAPPINGS, "CG", "EM", "our default", "ms, in that order")
    for K, (i, separation) in some(product(TABLE_3, enumerate(SEPARATIONS))):
        results = []
        for seed in runs(10):
            problem, X = _mixture(4000, 2, K, separation, seed)
            results.append([_solve(problem, mapping, "exp") for mapping in MAPPINGS.values()])
            results[-1].append(_solve(problem, None, "exp", "cg"))
            for solver in ("em", "lbfgs"):
                seconds, model = timed(estimator_at(problem, problem.x0, solver=solver).fit, X)
                results[-1].append((model.n_iter_, seconds))
        counts, seconds = np.mean(results, axis=0).T
        row(
            K,
            separation,
            *_beside(counts[:5], TABLE_3[K][i]),
            f"{counts[5]:.0f}",
            " / ".join(map(ms, seconds)),
        )


def godaz_table_4():
    """Geometric metric learning from 2000 drawn pairs, to a relative change of 1e-6; two runs."""
    header("data", *MAPPINGS, "ms an iteration")
    loaders = {
        "Iris": lambda: load_iris(return_X_y=True),
        "USPS": lambda: data.labelled("usps_test.csv.gz"),
    }
    for name in some(loaders):
        with suppress(data.MissingData):
            X, y = loaders[name]()
            results = [_learn(X, y, seed) for seed in runs(2)]
            counts, seconds = np.mean(results, axis=0).T
            row(name, *_beside(counts, TABLE_4[name]), " / ".join(map(ms, seconds / counts)))


def _learn(X, y, seed):
    pairs, similar = sample_pairs(class_codes(y, len(X)), 2000, np.random.default_rng(seed))
    problem = GeometricMetricLearning(
        pair_scatter(X, pairs[similar]), pair_scatter(X, pairs[~similar]), 1
    )
    options = {"tol": 1e-6 * problem.cost(problem.x0), "method": LBFGS(memory=10)}
    manifolds = (
        SPD(X.shape[1], mapping=mapping, retraction="exp") for mapping in MAPPINGS.values()
    )
    results = (timed(until_flat, problem, manifold=manifold, **options) for manifold in manifolds)
    return [(result.nit, seconds) for seconds, result in results]


TABLES = (godaz_table_2, godaz_table_3, godaz_table_4)
