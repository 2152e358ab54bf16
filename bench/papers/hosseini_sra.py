"""Hosseini & Sra 2020. Their figures are in brackets."""

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from spdopt.datasets import make_mixture
from spdopt.problems import MixtureLikelihood
from spdopt.solvers import SGD

from ..benchmarks import data
from ..benchmarks.mixture import some
from ..measure import figure, header, row
from .common import SEPARATIONS, estimator_at, point_of, runs, until_flat

THEIRS = {"prior": "auto", "mapping": None, "retraction": "exp"}  # with parallel transport
METHODS = ("EM", "SGD", "L-BFGS", "CG")
READINGS = (5, 20, 50)
# At the end of a run, in the order of METHODS: cost, error of the means, of the covariances.
PUBLISHED = {
    ("low", 250): [
        (3.085, 3.23, 2.51),
        (3.084, 2.94, 2.34),
        (3.097, 3.38, 2.62),
        (3.105, 3.47, 2.53),
    ],
    ("low", 2500): [
        (2.968, 0.44, 0.57),
        (2.970, 0.47, 0.64),
        (2.979, 1.01, 0.99),
        (2.981, 1.02, 1.06),
    ],
    ("low", 25000): [
        (3.301, 0.18, 0.27),
        (3.301, 0.17, 0.22),
        (3.305, 0.41, 0.38),
        (3.305, 0.44, 0.39),
    ],
    ("mid", 250): [
        (3.539, 2.81, 2.08),
        (3.522, 2.35, 1.96),
        (3.525, 2.66, 2.02),
        (3.528, 2.66, 2.01),
    ],
    ("mid", 2500): [
        (3.800, 0.94, 0.75),
        (3.782, 0.65, 0.65),
        (3.794, 0.63, 0.61),
        (3.794, 0.63, 0.61),
    ],
    ("mid", 25000): [
        (3.599, 0.91, 0.47),
        (3.548, 0.33, 0.23),
        (3.568, 0.70, 0.35),
        (3.599, 0.96, 0.48),
    ],
    ("high", 250): [
        (3.666, 0.72, 0.93),
        (3.666, 0.72, 0.93),
        (3.666, 0.72, 0.93),
        (3.666, 0.72, 0.93),
    ],
    ("high", 2500): [
        (3.833, 0.25, 0.36),
        (3.833, 0.25, 0.36),
        (3.833, 0.25, 0.36),
        (3.833, 0.25, 0.36),
    ],
    ("high", 25000): [
        (3.520, 0.08, 0.10),
        (3.520, 0.08, 0.10),
        (3.520, 0.08, 0.10),
        (3.520, 0.08, 0.10),
    ],
}


def hosseini_sra_figure_2():
    """20,000 image patches: evaluations and excess cost, after at most 300 iterations."""
    header("K", "method", "augmented", "un-augmented")
    X = data.patches(20_000)
    for K in some([1, 7]):
        results = {}
        for form in ("augmented", "unaugmented"):
            problem = MixtureLikelihood(X, K, form, random_state=0, **THEIRS)
            weights, means, covariances = problem.parameters(problem.x0)
            if K == 1:  # the usual start is the answer
                means, covariances = X[:1], [np.eye(35)]
            x0, limit = problem.point(weights, means, covariances), 5 if data.QUICK else 300
            for method in ("lbfgs", "cg"):
                results[method, form] = until_flat(problem, x0, method=method, max_iter=limit)
        best = min(result.fun for result in results.values())
        for method in ("lbfgs", "cg"):
            pair = results[method, "augmented"], results[method, "unaugmented"]
            row(K, method, *(f"{result.nfev}, {result.fun - best:.0e}" for result in pair))


def _trajectories(problem, X):
    """Each method's points after 5, 20 and 50 iterations, and at its end."""
    points = {name: [] for name in METHODS}
    em = estimator_at(problem, problem.x0, solver="em")
    em.set_params(callback=lambda model: points["EM"].append(point_of(problem, model))).fit(X)
    for name, method in (("L-BFGS", "lbfgs"), ("CG", "cg")):
        until_flat(
            problem, method=method, watch=lambda state, seen=points[name]: seen.append(state.x)
        )
    read = {name: [*(p[:i][-1] for i in READINGS), p[-1]] for name, p in points.items() if p}
    schedules = (SGD(batch_size=X.shape[1], n_epochs=epochs) for epochs in READINGS)
    ends = [
        point_of(problem, estimator_at(problem, problem.x0, solver=s).fit(X)) for s in schedules
    ]
    return [read.get(name, [*ends, ends[-1]]) for name in METHODS]


def _judge(problem, x, means, covariances):
    found = problem.parameters(x)
    distances = cdist(means, found.means)
    order = linear_sum_assignment(distances)[1]
    spread = np.linalg.norm(found.covariances[order] - covariances, axis=(1, 2)).sum()
    return problem.cost(x), np.trace(distances[:, order]), spread


def hosseini_sra_tables():
    """d = 5, K = 5, eccentricity 10, means of five runs; cost is in thousandths above the best."""
    header(
        "separation",
        "n",
        "method",
        "cost at 5 / 20 / 50",
        "at the end",
        "error of means",
        "of covariances",
    )
    for (separation, n), published in some(PUBLISHED.items()):
        results = []
        for seed in runs(5):
            options = {"separation": SEPARATIONS[separation], "random_state": seed}
            X, _, truth = make_mixture(n, 5, 5, return_parameters=True, **options)
            centre, unit = X.mean(axis=0), 10**0.5  # their largest deviation is about 1
            X, true = (X - centre) / unit, ((truth.means - centre) / unit, truth.covariances / 10)
            problem = MixtureLikelihood(X, 5, n_candidates=30, random_state=seed, **THEIRS)
            results.append(
                [[_judge(problem, x, *true) for x in xs] for xs in _trajectories(problem, X)]
            )
        results, published = np.mean(results, axis=0), np.array(published)
        costs = 1e3 * (results[:, :, 0] - results[:, :, 0].min())
        gaps = 1e3 * (published[:, 0] - published[:, 0].min())
        for i, name in enumerate(METHODS):
            errors = (f"{results[i, -1, j]:.2f} [{published[i, j]:.2f}]" for j in (1, 2))
            early = " / ".join(f"{cost:.0f}" for cost in costs[i, :3])
            row(separation, n, name, early, f"{costs[i, 3]:.0f} [{gaps[i]:.0f}]", *errors)


def hosseini_sra_real_data():
    """Passes over the data, and the cost's excess over the best. The patches are 50,000."""
    header("data", "K", "EM", "SGD, 5 epochs", "L-BFGS", "CG", "our default")
    loaders = {"wine": lambda: data.problem("wine")[0], "patches": lambda: data.patches(50_000)}
    for name, K in some(product(loaders, [3, 7])):
        with suppress(data.MissingData):
            X = loaders[name]()
            X = X - X.mean(axis=0)
            problem, cells = MixtureLikelihood(X, K, random_state=0, **THEIRS), []
            for solver in ("em", SGD(batch_size=X.shape[1], n_epochs=5), "lbfgs"):
                model = estimator_at(problem, problem.x0, solver=solver).fit(X)
                cells.append((model.n_passes_, problem.cost(point_of(problem, model))))
            results = (until_flat(problem, method=method) for method in ("lbfgs", "cg"))
            cells[2:2] = [(result.nfev, result.fun) for result in results]
            best = min(cost for _, cost in cells)
            row(name, K, *(f"{figure(passes)}, {cost - best:.0e}" for passes, cost in cells))


TABLES = (hosseini_sra_figure_2, hosseini_sra_tables, hosseini_sra_real_data)
