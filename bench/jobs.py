"""Measurements that run under this code and under the release. They return plain data."""

import time
from typing import NamedTuple

import numpy as np

from spdopt import GaussianMixture

try:
    from spdopt._blas import serial_blas
except ImportError:  # under the release
    from spdopt._threads import serial_blas


class Fit(NamedTuple):
    seconds: float
    score: float
    held_out: float
    means: np.ndarray
    labels: np.ndarray


def fit(X, K, seed, held_out=None, **options):
    began = time.perf_counter()
    model = GaussianMixture(K, random_state=seed, **options).fit(X)
    seconds, rows = time.perf_counter() - began, X if held_out is None else held_out
    return Fit(seconds, model.lower_bound_, model.score(rows), model.means_, model.predict(rows))


def trace(X, K, held_out, seed=0, **options):
    """Seconds, training bound and held-out score at some iterations, and at the end."""
    points, began = [], time.perf_counter()

    def note(model, always=False):
        nonlocal began
        now = time.perf_counter()
        if always or model.n_iter_ in (1, 2, 3, 5, 10, 20, 50):
            points.append((now - began, model.lower_bound_, model.score(held_out)))
        began += time.perf_counter() - now

    note(GaussianMixture(K, random_state=seed, callback=note, **options).fit(X), always=True)
    return np.array(points)


def one_pass(X, start):
    """The seconds of a pass with moments, after one to warm up."""
    model = GaussianMixture(max_iter=0, **start).fit(X[: start["n_components"] + 1])
    density = model._mixture().density()
    with serial_blas() as n_threads:
        source = model._source(X, None, n_threads, reset=False)
        for _ in range(2):
            began = time.perf_counter()
            density.statistics(source) if hasattr(density, "statistics") else source.statistics(
                density
            )
    return time.perf_counter() - began
