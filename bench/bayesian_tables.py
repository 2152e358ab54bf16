"""Tables about the Bayesian mixture, beside scikit-learn's."""

import numpy as np
from sklearn.mixture import BayesianGaussianMixture as Reference

from spdopt import BayesianGaussianMixture
from spdopt.datasets import make_mixture

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, geometric_mean, header, ms, row, settle, spread, timed, with_threads

#: What tools for synthetic data fit to every column.
COLUMN = {"n_components": 10, "weight_concentration_prior": 1e-3}
PROBLEMS = {
    "shuttle, column 0": lambda: (data.problem("shuttle")[0][:, :1], COLUMN),
    "shuttle, column 6": lambda: (data.problem("shuttle")[0][:, 6:7], COLUMN),
    "patches, column 0": lambda: (data.patches(50_000)[:, :1], COLUMN),
    "pixels, all values": lambda: (data.pixels().reshape(-1, 1), COLUMN),
    "shuttle": lambda: (data.problem("shuttle")[0], {"n_components": 10}),
    "pixels": lambda: (data.pixels()[::4], {"n_components": 10}),
}


def _compare(names, **their_options):
    header(
        "data",
        "rows",
        "scikit-learn, s",
        "its iterations",
        "ours, ms",
        "sooner",
        "our bound over its",
    )
    ratios = []
    for name in some(names):
        X, options = PROBLEMS[name]()
        X = np.ascontiguousarray(X[: data.rows(len(X))])
        reference = Reference(random_state=0, **options, **their_options)
        theirs = with_threads(1, timed)(reference.fit, X)[0]  # two threads are slower
        settle()
        runs = [
            timed(BayesianGaussianMixture(random_state=s, **options).fit, X) for s in some(range(3))
        ]
        assert all(model.converged_ for _, model in runs)
        ours, gains = np.transpose([(t, m.lower_bound_ - reference.lower_bound_) for t, m in runs])
        ratios.append(np.median(theirs / ours))
        cells = figure(theirs), reference.n_iter_, ms(ours), spread(theirs / ours)
        row(name, f"{len(X):,}", *cells, f"{gains.min():+,.0f} to {gains.max():+,.0f}")
    row("geometric mean", "", "", "", "", spread(geometric_mean(ratios)), "")


def bayesian():
    """Defaults against defaults, with ten components. Ours has three seeds, and converges."""
    _compare(PROBLEMS)


def bayesian_converged():
    """The same, with as many iterations as scikit-learn needs to converge."""
    _compare(["shuttle, column 0", "patches, column 0"], max_iter=100 if data.QUICK else 20_000)


def spares():
    """Of ten generated sets with 3 to 8 clusters, those in which 20 components end as that many."""
    header("N", *(f"d = {d}" for d in (1, 2, 5, 20)))
    for n in some([5000, 100_000]):
        cells = []
        for d in (1, 2, 5, 20):
            right = 0
            for seed in some(range(10)):
                true, options = (
                    3 + seed % 6,
                    {"separation": 5 if d == 1 else 2, "random_state": seed},
                )
                model = BayesianGaussianMixture(n_components=20, random_state=seed)
                right += (
                    model.fit(make_mixture(n, d, true, **options)[0]).weights_ > 0.01
                ).sum() == true
            cells.append(right)
        row(f"{n:,}", *cells)


TABLES = (bayesian, bayesian_converged, spares)
