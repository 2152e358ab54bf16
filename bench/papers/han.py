"""Han et al. 2021."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import toeplitz

from spdopt import minimize, problems
from spdopt.manifolds import SPD
from spdopt.metric_learning._pairs import class_codes, sample_pairs

from ..benchmarks import data
from ..benchmarks.mixture import some
from ..benchmarks.solvers import conditioned
from ..measure import header, row

METRICS = ("affine-invariant", "bures-wasserstein", "log-euclidean")
METHODS = ("trust-region", "steepest-descent", "cg", "lbfgs")
MAX_ITERATIONS, MAX_INNER = (20, 50) if data.QUICK else (400, 3000)


def _wishart(n, rank):
    F = np.random.default_rng(0).standard_normal((n, rank))
    return F @ F.T / rank


def _least_squares(condition, sparse=False):
    A = np.triu(np.random.default_rng(0).random((50, 50)) < 0.5)
    A = (A | A.T) * 1.0 if sparse else np.ones((50, 50))
    return problems.WeightedLeastSquares(A, A * conditioned(50, condition) * (1000 / condition))


def _lyapunov(grid, low_rank):
    path = toeplitz([2, -1, 0, 0, 0, 0, 0])
    A = np.kron(path, np.eye(7)) + np.kron(np.eye(7), path)
    if not grid:
        A = toeplitz(np.r_[2.5, 0, 0.5, 0.5, 0.5, np.zeros(45)])
    best = np.diag(np.arange(len(A)) < 10) * 1.0 if low_rank else _wishart(len(A), len(A))
    return problems.Lyapunov(A, A @ best + best @ A)


def _regression(rank):
    rng = np.random.default_rng(1)
    a = rng.standard_normal((1000, 50))
    return problems.TraceRegression(
        a, (a @ _wishart(50, rank) * a).sum(axis=1) + 0.1 * rng.standard_normal(1000)
    )


def _logistic(name):
    X, y = data.labelled(name)
    pairs, similar = sample_pairs(class_codes(y, len(X)), 4000, np.random.default_rng(0))
    return problems.LogisticMetricLearning(X[pairs[:, 0]] - X[pairs[:, 1]], similar)


def _on_each_metric(make, *arguments):
    problem = make(*arguments)
    return [(problem, SPD(len(problem.x0), metric, retraction="exp")) for metric in METRICS]


def _mixtures():
    """Bures-Wasserstein works on the precisions, in which the log density is concave for it."""
    X = data.labelled("mixest_data2d.csv")[0]
    forms = zip(("augmented", "precision", "augmented"), METRICS, strict=True)
    return [
        (problems.MixtureLikelihood(X, 3, form, random_state=0, metric=m, retraction="exp"), None)
        for form, m in forms
    ]


CASES = {
    "least squares, condition 10": partial(_on_each_metric, _least_squares, 10),
    "least squares, condition 1000": partial(_on_each_metric, _least_squares, 1000),
    "the same, half masked": partial(_on_each_metric, _least_squares, 1000, True),
    "Lyapunov, grid, full rank": partial(_on_each_metric, _lyapunov, True, False),
    "Lyapunov, Toeplitz, rank 10": partial(_on_each_metric, _lyapunov, False, True),
    "trace regression, rank 50": partial(_on_each_metric, _regression, 50),
    "trace regression, rank 10": partial(_on_each_metric, _regression, 10),
    "logistic, glass": partial(_on_each_metric, _logistic, "glass.csv"),
    "logistic, phoneme": partial(_on_each_metric, _logistic, "phoneme.csv"),
    "log-det, condition 1000": partial(
        _on_each_metric, problems.LogDet, np.linalg.inv(conditioned(50, 1000))
    ),
    "mixture": _mixtures,
}


def _history(problem, manifold, method):
    products = 0

    def hessp(x, u):
        nonlocal products
        products += 1
        return problem.hessp(x, u)

    def callback(_):
        if products > MAX_INNER:
            raise StopIteration

    options = {"method": method, "max_iter": MAX_ITERATIONS, "callback": callback, "gtol": 1e-7}
    manifold = manifold or problem.manifold
    return minimize(
        problem.cost,
        problem.x0,
        jac=problem.gradient,
        hessp=hessp,
        manifold=manifold,
        rescale=False,
        **options,
    ).history


def _count(history, target, method):
    inner = method == "trust-region"
    reached = (
        entry.inner_iterations if inner else entry.nit for entry in history if entry.fun <= target
    )
    count = next(reached, np.inf)
    return count if count <= (MAX_INNER if inner else MAX_ITERATIONS) else "-"


def han_metrics():
    """Iterations until 1e-8 of the start's excess cost is left, under each of the three metrics.

    The trust region counts inner iterations. A dash: not within 400, or 3000 inner.
    """
    header("problem", *METHODS)
    for name in some(CASES):
        with suppress(data.MissingData):
            settings = CASES[name]()
            histories = [[_history(*each, method) for each in settings] for method in METHODS]
            best = min(history[-1].fun for group in histories for history in group)
            target = best + 1e-8 * (histories[0][0][0].fun - best)
            cells = (
                [_count(h, target, m) for h in group]
                for m, group in zip(METHODS, histories, strict=True)
            )
            row(name, *(" / ".join(map(str, cell)) for cell in cells))


TABLES = (han_metrics,)
