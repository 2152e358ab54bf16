import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from spdopt._threads import blas_controller, ordered_sum, run_tasks, serial_blas


def blas_threads():
    return {library["num_threads"] for library in blas_controller().info()}


def test_sums_are_added_in_order_whatever_finishes_first():
    last_done = threading.Event()

    def term(i):
        if i == 0:
            assert last_done.wait(30)
        if i == 3:
            last_done.set()
        return np.array([[1e16, 1.0, -1e16, 1.0][i]])

    assert ordered_sum(term, 4, 2) == 1.0


def test_an_error_in_a_helper_reaches_the_caller():
    both = threading.Barrier(2, timeout=30)

    def task(i):
        both.wait()
        if threading.current_thread().name.startswith("spdopt"):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_tasks(task, 2, 2)


@pytest.mark.skipif(not blas_threads(), reason="threadpoolctl cannot control this BLAS")
def test_overlapping_holders_restore_blas_and_see_its_own_limit():
    with threadpool_limits(3):
        first, second = serial_blas(), serial_blas()
        assert first.__enter__() == second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {3}
    with threadpool_limits(1), serial_blas() as n_threads:
        assert n_threads == 1
