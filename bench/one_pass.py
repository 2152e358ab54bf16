"""The time of one pass."""

import time

from spdopt import GaussianMixture
from spdopt._blas import serial_blas


def one_pass(X, start):
    """The seconds of a pass with moments, after one to warm up."""
    model = GaussianMixture(max_iter=0, **start).fit(X[: start["n_components"] + 1])
    density = model._origin().mixture.density()
    with serial_blas() as n_threads:
        source = model._source(X, None, n_threads)
        for _ in range(2):
            began = time.perf_counter()
            density.statistics(source)
    return time.perf_counter() - began
