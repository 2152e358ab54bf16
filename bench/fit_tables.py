"""Tables about whole fits."""

from contextlib import suppress
from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture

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


def _problems(names):
    for name in some(names):
        with suppress(data.MissingData):
            yield name, *data.problem(name)


def _reference_fit(X, start, **options):
    """scikit-learn's seconds and model, on the number of threads that suits it."""
    seconds = race(peer("sklearn", sklearn_iteration(X, start)), rounds=2)
    threads = min((1, 2), key=lambda count: min(seconds["sklearn", count]))
    return with_threads(threads, timed)(Reference(**options).fit, X)


def _our_fit(X, **options):
    settle()
    return timed(GaussianMixture(**options).fit, X)


def converged():
    """From one start to scikit-learn's likelihood at tol=1e-6, over five sampling seeds."""
    header("problem", "rows", "scikit-learn, s", "ours, ms", "speed-up", "from the kernel",
           "from the geometry", "score gain")  # fmt: skip
    ratios = {"sorted": [], "shuffled": []}
    for name, X, K in _problems(data.OVERLAPPING):
        start = data.kmeans_start(X, K)
        # EM does not see the order of rows, so one run of it serves both.
        theirs, reference = _reference_fit(X, start, tol=1e-6, max_iter=2000, **start)
        em, target = _our_fit(X, solver="em", max_iter=2000, **start)[0], reference.score(X)
        for order, rows in zip(ratios, (X, np.random.default_rng(0).permutation(X)), strict=True):
            fits = [_our_fit(rows, random_state=seed, **start) for seed in some(range(5))]
            ours = np.array([seconds for seconds, _ in fits])
            gains = [model.lower_bound_ - target for _, model in fits]
            ratios[order].append(np.median(theirs / ours))
            cells = figure(theirs), ms(ours), spread(theirs / ours), spread(theirs / em)
            row(
                name,
                order,
                *cells,
                spread(np.median(em / ours)),
                f"{min(gains):+.0e} to {max(gains):+.0e}",
            )
    for order, values in ratios.items():
        row("geometric mean", order, "", "", spread(geometric_mean(values)), "", "", "")


def defaults():
    """Defaults against defaults, start included, over three seeds."""
    header("problem", "scikit-learn, s", "ours, ms", "speed-up", "its median score", "ours")
    for name, X, K in _problems(data.OVERLAPPING):
        start, runs = data.start_at(X, X[:: len(X) // K][:K]), []
        for seed in some(range(3)):
            theirs, reference = _reference_fit(X, start, n_components=K, random_state=seed)
            ours, model = _our_fit(X, n_components=K, random_state=seed)
            runs.append((theirs, ours, reference.score(X), model.lower_bound_))
        theirs, ours, *scores = np.transpose(runs)
        medians = (f"{np.median(score):.4f}" for score in scores)
        row(name, figure(np.median(theirs)), ms(ours), spread(theirs / ours), *medians)


def hard():
    """Our passes over EM's, where EM is at its best; ten starts."""
    header("problem", "EM's passes", "ours to reach its score / EM's", "to the end / EM's",
           "ends more than 1e-4 lower")  # fmt: skip
    for name, X, K in _problems(["separated", "shuttle", "spheres", "integers"]):
        runs = []
        for seed in some(range(10)):
            start = data.kmeans_start(X, K, seed)
            em = GaussianMixture(solver="em", **start).fit(X)
            model = GaussianMixture(random_state=seed, **start).fit(X)
            # Each iteration after the one that got there took at least a pass.
            spare = max((np.array(model.lower_bounds_) >= em.lower_bound_ - 1e-9).sum() - 1, 0)
            lower = model.lower_bound_ < em.lower_bound_ - 1e-4
            runs.append((em.n_passes_, model.n_passes_ - spare, model.n_passes_, lower))
        em, reach, end, lower = np.transpose(runs)
        row(name, spread(em, ""), spread(reach / em), spread(end / em), int(lower.sum()))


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


def optima():
    """Who ends higher from twenty shared starts. Our EM stands in for scikit-learn's equal one."""
    header(
        "problem", "K", "within 1e-3", "ours higher", "EM higher", "largest gain", "largest loss"
    )
    for name, X, K in _problems(["Old Faithful", "wine", "MAGIC", "pixels"]):
        for count in (3, max(K, 4)):
            gains = []
            for seed in some(range(20)):
                start = data.kmeans_start(X, count, seed)
                em = GaussianMixture(solver="em", max_iter=3000, **start).fit(X)
                gains.append(
                    GaussianMixture(random_state=seed, **start).fit(X).lower_bound_
                    - em.lower_bound_
                )
            gains = np.array(gains)
            tally = (abs(gains) <= 1e-3).sum(), (gains > 1e-3).sum(), (gains < -1e-3).sum()
            row(name, count, *tally, f"{max(gains.max(), 0):.0e}", f"{max(-gains.min(), 0):.0e}")


TABLES = (converged, defaults, hard, small, optima)
