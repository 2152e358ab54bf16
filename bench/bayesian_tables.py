"""Tables about the Bayesian mixture, beside scikit-learn's."""

from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture as Reference

from spdopt import BayesianGaussianMixture

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, geometric_mean, header, ms, row, settle, spread, timed, with_threads
from .scorecard import fit, labelled_sets, true_number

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


def bayesian():
    """Defaults against defaults, with ten components. Ours has three seeds, and converges."""
    header("data", "rows", "scikit-learn, s", "scikit-learn's iterations", "spdopt, ms", "speed-up")
    ratios = []
    for name in some(PROBLEMS):
        X, options = PROBLEMS[name]()
        X = np.ascontiguousarray(X[: data.rows(len(X))])
        reference = Reference(random_state=0, **options)
        theirs = with_threads(1, timed)(reference.fit, X)[0]  # two threads are slower
        settle()
        runs = [
            timed(BayesianGaussianMixture(random_state=s, **options).fit, X) for s in some(range(3))
        ]
        assert all(model.converged_ for _, model in runs)
        ours = np.array([seconds for seconds, _ in runs])
        ratios.append(np.median(theirs / ours))
        cells = figure(theirs), reference.n_iter_, ms(ours), spread(theirs / ours)
        row(name, f"{len(X):,}", *cells)
    row("geometric mean", "", "", "", "", spread(geometric_mean(ratios)))


def bayesian_labels():
    """The adjusted Rand index with the labels, as a mean over three seeds."""
    contenders = list(product([1, 3], [Reference, BayesianGaussianMixture]))
    header("data", "scikit-learn, right K", "spdopt, right K", "scikit-learn, 3 K", "spdopt, 3 K")
    table = []
    for name, X, labels in labelled_sets():
        K, seeds = len(set(labels)), some(range(3))
        found = [
            [with_threads(1, fit)(X, factor * K, seed, cls)[0].predict(X) for seed in seeds]
            for factor, cls in contenders
        ]
        table.append([np.mean([adjusted_rand_score(labels, f) for f in each]) for each in found])
        row(name, *(f"{index:.2f}" for index in table[-1]))
    row("mean", *(f"{index:.3f}" for index in np.mean(table, axis=0)))


def spares():
    """Of ten generated sets with 3 to 8 clusters, those in which 20 components end as that many."""
    widths = (1, 2, 5, 20)
    header("N", *(f"d = {d}" for d in widths))
    for n in some([5000, 100_000]):
        row(f"{n:,}", *(sum(each.value for each in true_number(10, [n], [d])) for d in widths))


TABLES = (bayesian, bayesian_labels, spares)
