"""Tables about a single pass over the data."""

import os
from functools import partial
from unittest import mock

import numpy as np

from spdopt._core import KERNELS

from .benchmarks import data
from .benchmarks.iterations import our_iteration, sklearn_iteration
from .benchmarks.mixture import LIBRARIES, some
from .measure import better, header, ms, peer, race, row, spread


def iteration():
    """One EM iteration with full covariances, on data where no responsibility is negligible."""
    header("N, d, K", "ms", "over scikit-learn", "two threads over one")
    for shape in some(data.PASS_SHAPES):
        X, start = data.dense_problem(*shape)
        ours = {count: our_iteration(X, start, count) for count in (1, 2)}
        t = race(ours | peer("sklearn", sklearn_iteration(X, start)), rounds=3)
        ratios = spread(better(t, "sklearn") / t[2]), spread(t[1] / t[2])
        row(f"{len(X):,}, {shape[1]}, {shape[2]}", ms(t[2]), *ratios)


def types():
    """One EM iteration of each covariance type, and predictions, at 1e6 x 10 with K = 5."""
    header("N = 1e6, d = 10, K = 5", "ms", "over scikit-learn")

    def compare(name, ours, theirs):
        seconds = race({"ours": ours, **peer("sklearn", theirs)}, rounds=3)
        row(name, ms(seconds["ours"]), spread(better(seconds, "sklearn") / seconds["ours"]))

    for kind in ("tied", "diag", "spherical"):
        problem = data.dense_problem(1e6, 10, 5, kind)
        compare(f"iteration, {kind}", our_iteration(*problem), sklearn_iteration(*problem))
    X = data.synthetic(1e6, 10, 5, separation=1)
    models = [library(5, random_state=0).fit(X[:5000]) for library in LIBRARIES.values()]
    for method in ("predict", "predict_proba", "score_samples"):
        compare(f"`{method}`", *(partial(getattr(m, method), X) for m in models))


def _forced(X, start, **variables):
    iteration = our_iteration(X, start)

    def run():
        with mock.patch.dict(os.environ, variables):
            iteration()

    return run


def kernels():
    """Each vector kernel's speed over the BLAS path's, in a dense pass with 8 full covariances."""
    widths = some([2, 8, 24, 64, 160, 256])
    header("kernel", *(f"d = {d}" for d in widths))
    seconds = []
    for d in widths:
        problem = data.dense_problem(max(1e8 / ((d + 1) * (d + 2) + 300), 8192), d, 8)
        forced = {k: _forced(*problem, SPDOPT_KERNEL=k, SPDOPT_PASS="dense") for k in KERNELS}
        seconds.append(race(forced, rounds=3))
    for name in KERNELS[:-1]:
        row(f"`{name}`", *(spread(np.median(each["blas"] / each[name])) for each in seconds))


def choice():
    """The speed of the automatic choice over the better of the sparse and the dense pass."""
    counts = some([8, 16, 32, 128])
    header("d, type", *(f"K = {K}" for K in counts))
    for d, kind in some([(3, "full"), (15, "full"), (63, "full"), (35, "diag"), (63, "tied")]):
        cells = []
        for K in counts:
            problem = data.image_problem(30_000, d, K, kind)
            t = race({p: _forced(*problem, SPDOPT_PASS=p) for p in ("dense", "sparse", "")}, 3)
            dense, sparse, automatic = map(np.median, t.values())
            cells.append(spread(min(dense, sparse) / automatic))
        row(f"{d}, {kind}", *cells)


TABLES = (iteration, types, kernels, choice)
