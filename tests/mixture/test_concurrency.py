import _thread
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import assert_same_model, blobs, unconverged
from threadpoolctl import threadpool_limits

from spdopt import GaussianMixture
from spdopt._blas import blas_controller
from spdopt._rows import RowSource

X = blobs(120_000, 4, 4, separation=1)


def fit(seed=0, **options):
    return GaussianMixture(4, **{"random_state": seed, "n_threads": 2, **options}).fit(X)


def blas_limits():
    return [library["num_threads"] for library in blas_controller().info()]


def test_threads_change_no_bit(kind, solver):
    with unconverged():
        first, *others = (
            fit(covariance_type=kind, solver=solver, n_threads=n, max_iter=4) for n in (1, 2, 5)
        )
    assert RowSource(X)._chunks(first._density().scorer)[0] >= 8
    for other in others:
        assert_same_model(other, first)
        assert other.lower_bounds_ == first.lower_bounds_


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
def test_a_fit_in_a_forked_child():
    expected = fit()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same_model(pool.apply_async(fit).get(timeout=120), expected)


def test_fits_in_several_threads():
    with threadpool_limits(3):
        before = blas_limits()
        with ThreadPoolExecutor(4) as pool:
            models = list(pool.map(fit, range(4)))
        assert blas_limits() == before
    for seed, model in enumerate(models):
        assert_same_model(model, fit(seed))


def test_ctrl_c_lands_between_chunks(monkeypatch):
    model, before = fit(), blas_limits()
    means, floats, late = model.means_, RowSource._floats, []

    def interrupt_once(self, rows):
        if self.n_rows == len(X) and rows.base is not None:  # a chunk of a full pass
            if late:
                late.append(1)
            elif threading.current_thread() is threading.main_thread():
                late.append(1)
                _thread.interrupt_main()
        return floats(self, rows)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread receives Ctrl-C")
    monkeypatch.setattr(RowSource, "_floats", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(n_threads=1).fit(X)
    assert len(late) == 1 and model.means_ is means and blas_limits() == before
