"""Tables about whole fits."""

from contextlib import suppress
from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture

from . import jobs
from .benchmarks import data
from .benchmarks.iterations import sklearn_iteration
from .benchmarks.mixture import some
from .measure import (
    better,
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
from .release import current, released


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
    header("problem", "scikit-learn, s", "ours, ms", "speed-up", "from the pass",
           "from the solver", "score gain")  # fmt: skip
    ratios = []
    for name, X, K in _problems(data.OVERLAPPING):
        start = data.kmeans_start(X, K)
        theirs, reference = _reference_fit(X, start, tol=1e-6, max_iter=2000, **start)
        em, target = _our_fit(X, solver="em", max_iter=2000, **start)[0], reference.score(X)
        fits = [_our_fit(X, random_state=seed, **start) for seed in some(range(5))]
        ours, gains = np.transpose([(seconds, m.lower_bound_ - target) for seconds, m in fits])
        ratios.append(np.median(theirs / ours))
        parts = spread(theirs / ours), spread(theirs / em), spread(np.median(em / ours))
        row(name, figure(theirs), ms(ours), *parts, f"{min(gains):+.0e} to {max(gains):+.0e}")
    row("geometric mean", "", "", spread(geometric_mean(ratios)), "", "", "")


def defaults():
    """Defaults against defaults, start included; and our time over the release's."""
    header("problem", "scikit-learn, s", "ours, ms", "speed-up", "its score", "ours",
           "our time over 0.1's")  # fmt: skip
    for name, X, K in _problems(data.OVERLAPPING):
        start = data.start_at(X, X[:: len(X) // K][:K])
        theirs, reference = _reference_fit(X, start, n_components=K, random_state=0)
        runs = [[run(jobs.fit, X, K, s)[:2] for run in (released, current)] for s in some(range(5))]
        (earlier, ours), (_, scores) = np.transpose(runs)
        cells = figure(theirs), ms(ours), spread(theirs / ours), f"{reference.score(X):.4f}"
        row(name, *cells, f"{np.median(scores):.4f}", spread(np.median(ours) / np.median(earlier)))


def small():
    """Default fits of small data, over nine seeds."""
    header("problem", "K", "ours, ms", "speed-up", "with `search=None`")
    for name, X, usual in _problems(["Iris", "Old Faithful"]):
        for K in (usual, usual + 1):

            def fits(library, X=X, K=K, **options):
                for seed in range(9):
                    library(K, random_state=seed, **options).fit(X)

            ours = partial(fits, GaussianMixture)
            contenders = {"ours": ours, "plain": partial(ours, search=None)}
            seconds = race(contenders | peer("peer", partial(fits, Reference)))
            ratios = (spread(better(seconds, "peer") / seconds[each]) for each in contenders)
            row(name, K, ms(seconds["ours"] / 9), *ratios)


TABLES = (converged, defaults, small)
