"""David & Gu 2019."""

from itertools import product

import numpy as np

from spdopt import mean, minimize
from spdopt.manifolds import Elliptope
from spdopt.matrices._david_gu import truncated_newton_mean
from spdopt.matrices._low_rank import _Nearest
from spdopt.solvers import ConjugateGradient

from ..benchmarks.mixture import some
from ..measure import header, ms, row, timed
from .common import runs

QUOTIENT = "correlation-quotient"
BASELINES = ("newton", ConjugateGradient("fletcher-reeves"), ConjugateGradient("polak-ribiere"))


def _correlations(count, n, rows, seed):
    """Sample correlations of independent normal rows: the fewer rows, the wider they spread."""
    samples = np.random.default_rng(seed).standard_normal((count, n, rows))
    return np.array([np.corrcoef(sample) for sample in samples])


def david_gu_means():
    """Frobenius distance between the quotient and arithmetic means of m matrices; 40 trials."""
    header("n", "m", "median", "10% to 90%")
    for n, m in some([(2, 20), (5, 20), (10, 20), (12, 20), (3, 20), (3, 50), (3, 100)]):
        stacks = (_correlations(m, n, 2 * n + 2, seed) for seed in runs(40))
        gaps = [np.linalg.norm(mean(C, QUOTIENT) - C.mean(axis=0)) for C in stacks]
        row(
            n,
            m,
            f"{np.median(gaps):.3f}",
            "{:.3f} to {:.3f}".format(*np.quantile(gaps, [0.1, 0.9])),
        )


def david_gu_convergence():
    """Iterations and ms to a gradient of 1e-9, for 20 matrices. The unit-row baselines find the
    arithmetic mean."""
    header(
        "n",
        "spread",
        "their Newton",
        "exact Newton",
        "unit-row Newton",
        "Fletcher-Reeves",
        "Polak-Ribière",
    )
    for n, (name, rows) in some(product([5, 12], {"narrow": 100, "wide": 2}.items())):
        C = _correlations(20, n, rows * n + 2, 0)
        seconds, (_, norms) = timed(truncated_newton_mean, C)
        cells = [
            f"{len(norms) - 1}, {ms(seconds)}"
            if norms[-1] <= 1e-9
            else f"fails, at {norms[-1]:.0e}"
        ]
        results = [timed(mean, C, QUOTIENT, return_result=True)]
        problem = _Nearest(C.mean(axis=0), 1 - np.eye(n), Elliptope(n))
        options = {"manifold": Elliptope(n, triangular=True), "gtol": 1e-9}
        for method in BASELINES:
            results.append(
                timed(
                    minimize,
                    problem,
                    np.linalg.cholesky(C[0]),
                    method=method,
                    rescale=False,
                    **options,
                )
            )
        row(n, name, *cells, *(f"{result.nit}, {ms(seconds)}" for seconds, result in results))


TABLES = (david_gu_means, david_gu_convergence)
