"""Tables about a single pass over the data."""

import os
import tracemalloc
from functools import partial
from unittest import mock

import numpy as np

from spdopt import GaussianMixture
from spdopt._blas import serial_blas
from spdopt._config import choose_kernel
from spdopt._core import KERNELS
from spdopt._rows import RowSource

from . import peers
from .benchmarks import data
from .benchmarks.iterations import mixture_at, our_iteration, sklearn_iteration
from .benchmarks.mixture import LIBRARIES, some
from .measure import better, figure, header, ms, peer, race, row, spread, timed


def iteration():
    """One EM iteration beside the peers, and as a share of dgemm's rate."""
    header("N, d, K", "ms", "scikit-learn", "Armadillo", "gmmx", "dgemm share", "2 threads / 1",
           "float32 / float64")  # fmt: skip
    A = np.ones((1200, 1200))
    for shape in some(data.PASS_SHAPES):
        X, start = data.dense_problem(*shape)
        (n, d), K = X.shape, shape[2]
        seconds = race(
            {
                "one": our_iteration(X, start, 1),
                "ours": our_iteration(X, start, 2),
                "float32": our_iteration(X.astype("f4"), start, 2),
                "dgemm": lambda: A @ A,
                **peer("sklearn", sklearn_iteration(X, start)),
            }
        )
        ours = seconds["ours"]
        others = [None] * 2
        if not data.QUICK:
            others = [peers.armadillo_seconds(n, d, K), peers.gmmx_seconds(X, start)]
        share = n * K * (d + 1) * (d + 2) / ours / (len(A) ** 3 / seconds["dgemm"])
        row(
            f"{n:,}, {d}, {K}",
            ms(ours),
            spread(better(seconds, "sklearn") / ours),
            *("-" if t is None else spread(t / np.median(ours)) for t in others),
            spread(100 * share, "%"),
            spread(seconds["one"] / ours),
            spread(ours / seconds["float32"]),
        )


def types():
    """One EM iteration of each covariance type, and predictions, at 1e6 x 10 with K = 5."""
    header("N = 1e6, d = 10, K = 5", "ms", "scikit-learn")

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


def sweep():
    """GFLOP/s of the chosen kernel over d and K. In brackets, that of the other."""
    components = some([1, 4, 16, 64, 256])
    header("d", *(f"K = {K}" for K in components))
    for d in some([1, 2, 4, 8, 16, 32, 64, 96, 128, 192, 256]):
        cells = []
        for K in components:
            n = int(np.clip(1e9 / (K * ((d + 1) * (d + 2) + 150)), 4096, 1e6))
            X, start = data.dense_problem(n, d, K)
            mixture = mixture_at(X, start)
            seconds = race({name: _forced(name, X, mixture) for name in {KERNELS[0], "blas"}}, 2)
            rates = {k: 2e-9 * len(X) * K * (d + 1) * (d + 2) / min(t) for k, t in seconds.items()}
            chosen = choose_kernel(d, False)
            other = KERNELS[0] if chosen == "blas" else "blas"
            cells.append(f"{figure(rates[chosen])} ({figure(rates[other])})")
        row(f"{d}, {chosen}", *cells)


def _forced(kernel, X, mixture):
    def run():
        with mock.patch.dict(os.environ, SPDOPT_KERNEL=kernel), serial_blas() as n_threads:
            mixture.density().statistics(RowSource(X, n_threads=n_threads))

    return run


def scaling():
    """Time of a pass, and memory of a whole default fit, as N grows (d = 10, K = 5)."""
    header("N", "pass, ns a row", "fit, s", "passes", "fit's peak beyond X, MB")
    for n in some([1e6, 3e6, 1e7]):
        X = data.synthetic(n, 10, 5)
        seconds = race({"pass": our_iteration(X, data.start_at(X, X[:5]))}, rounds=3)["pass"]
        model = GaussianMixture(5, random_state=0)
        fit = timed(model.fit, X)[0]
        tracemalloc.start()
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(
            f"{len(X):,}",
            spread(1e9 * seconds / len(X), ""),
            *map(figure, (fit, model.n_passes_, peak)),
        )


TABLES = (iteration, types, sweep, scaling)
