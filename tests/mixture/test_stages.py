"""The work that the default solver does, counted in passes, and the memory it takes."""

import tracemalloc

import numpy as np
import pytest
from helpers import blobs, may_be_pinned, penalised, real_data, shared_start

from spdopt import GaussianMixture
from spdopt._rows import RowSource


def against_em(X, K, seed=0):
    start = shared_start(X, K, seed=seed)
    em = GaussianMixture(solver="em", **start).fit(X)
    ours = GaussianMixture(random_state=0, **start).fit(X)
    # Where a variance is as small as reg_covar, as in shuttle, the score is not the objective.
    values = [
        penalised(X, m.weights_, m.means_, m.covariances_, m.reg_covar)[0] for m in (ours, em)
    ]
    return ours.n_passes_ / em.n_passes_, values[0] - values[1]


@pytest.mark.parametrize("shuffle", [True, False])
def test_overlap_takes_a_fraction_of_em_s_passes(shuffle):
    ratio, gain = against_em(blobs(150_000, 5, 4, separation=0.2, shuffle=shuffle), 4)
    assert ratio < 0.4 and gain > 0


HARD = {
    "separated": lambda: (blobs(100_000, 8, 4, separation=5), 4),
    "spheres": lambda: (blobs(100_000, 3, 3, separation=0.6, eccentricity=1), 3),
    "integers": lambda: (blobs(100_000, 3, 4, separation=0.5).round(), 4),
    "shuttle": lambda: (real_data("shuttle"), 5),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("seed", range(3))
@may_be_pinned
def test_never_much_worse_than_em(name, seed):
    ratio, gain = against_em(*HARD[name](), seed)
    assert ratio <= 1.5 and gain > -1e-6


def test_a_stage_that_misses_rare_outliers_is_dropped(monkeypatch):
    # The second component exists for a few wide rows, and no sample is given any.
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200_000, 4))
    X[:40] *= 1000
    take = RowSource.take
    monkeypatch.setattr(RowSource, "take", lambda self, at: take(self, np.maximum(at, 40)))
    start = {"weights_init": [0.7, 0.3], "means_init": np.zeros((2, 4))}
    start["precisions_init"] = [np.eye(4), np.eye(4) / 9]
    model = GaussianMixture(2, random_state=0, **start).fit(X)
    assert model.weights_[1] == pytest.approx(40 / len(X), rel=0.01)
    em = GaussianMixture(2, solver="em", **start).fit(X)
    assert model.lower_bounds_[0] == pytest.approx(em.lower_bounds_[0], abs=1e-6)  # same start


@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), ("f8", "F"), ("i4", "C")])
def test_memory_beyond_the_data(dtype, order):
    X = np.asarray(100 * blobs(1_000_000, 10, 5), dtype=dtype, order=order)
    model = GaussianMixture(5, random_state=0, n_threads=2)
    tracemalloc.start()
    try:
        model.fit(X).score(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 32e6
