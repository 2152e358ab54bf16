"""Tables about whole fits."""

from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import sklearn.mixture
from sklearn.mixture import GaussianMixture as Reference

import spdopt
from spdopt import GaussianMixture

from .benchmarks import data
from .benchmarks.iterations import sklearn_iteration
from .benchmarks.mixture import some
from .measure import (
    figure,
    geometric_mean,
    header,
    ms,
    peer,
    race,
    row,
    settle,
    spread,
    timed,
    with_threads,
)


def _problems(names):
    for name in some(names):
        with suppress(data.MissingData):
            yield name, *data.problem(name)


def _reference_fit(X, start, **options):
    """scikit-learn's seconds and model, on the number of threads that suits it."""
    seconds = race(peer("sklearn", sklearn_iteration(X, start)), rounds=1)
    threads = min((1, 2), key=lambda count: min(seconds["sklearn", count]))
    return with_threads(threads, timed)(Reference(**options).fit, X)


def _our_fit(X, **options):
    settle()
    return timed(GaussianMixture(**options).fit, X)


def converged():
    """From one start to tol=1e-6, over five of our sampling seeds."""
    header("problem", "scikit-learn, s", "spdopt, ms", "speed-up", "from the pass",
           "from the solver", "score gain")  # fmt: skip
    ratios = []
    for name, X, K in _problems(data.OVERLAPPING):
        start = data.kmeans_start(X, K)
        theirs, reference = _reference_fit(X, start, tol=1e-6, max_iter=2000, **start)
        em, target = (
            _our_fit(X, solver="em", tol=1e-6, max_iter=2000, **start)[0],
            reference.score(X),
        )
        fits = [_our_fit(X, tol=1e-6, random_state=seed, **start) for seed in some(range(5))]
        ours, gains = np.transpose([(seconds, m.lower_bound_ - target) for seconds, m in fits])
        ratios.append(np.median(theirs / ours))
        parts = spread(theirs / ours), spread(theirs / em), spread(np.median(em / ours))
        row(name, figure(theirs), ms(ours), *parts, f"{min(gains):+.0e} to {max(gains):+.0e}")
    row("geometric mean", "", "", spread(geometric_mean(ratios)), "", "", "")


def defaults():
    """Defaults against defaults, start included."""
    header("problem", "scikit-learn, s", "spdopt, ms", "speed-up", "score gain")
    for name, X, K in _problems(data.OVERLAPPING):
        start = data.start_at(X, X[:: len(X) // K][:K])
        theirs, reference = _reference_fit(X, start, n_components=K, random_state=0)
        fits = [_our_fit(X, n_components=K, random_state=seed) for seed in some(range(5))]
        ours, scores = np.transpose([(seconds, model.lower_bound_) for seconds, model in fits])
        gain = np.median(scores) - reference.score(X)
        row(name, figure(theirs), ms(ours), spread(theirs / ours), f"{gain:+.3f}")


def _small_ratio(name, X, K):
    """scikit-learn's median seconds over ours. They take turns."""
    seconds = [
        [
            timed(getattr(each, name)(n_components=K, random_state=seed).fit, X)[0]
            for each in (sklearn.mixture, spdopt)
        ]
        for seed in some(range(5))
    ]
    return np.divide(*np.median(seconds, axis=0))


def small():
    """Defaults against defaults on one thread, over a grid of widths, K and kinds of table."""
    header(
        "estimator", "rows", "speed-up, geometric mean", "least", "tables on which we are slower"
    )
    for name, n in some(product(["GaussianMixture", "BayesianGaussianMixture"], data.SMALL_ROWS)):
        shapes = some(product([1, 3, 10], [1, 2, 4, 10], data.SMALL_KINDS))
        ratio = partial(with_threads(1, _small_ratio), name)
        ratios = np.array([ratio(data.small_table(n, d, K, kind), K) for d, K, kind in shapes])
        cells = spread(geometric_mean(ratios)), spread(ratios.min())
        row(f"`{name}`", f"{n:,}", *cells, f"{(ratios < 1).sum()} of {len(ratios)}")


TABLES = (converged, defaults, small)
