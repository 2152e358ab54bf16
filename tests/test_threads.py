import subprocess
import sys
import threading

import numpy as np
import pytest

import spdopt
from spdopt._threads import ordered_sum, run_tasks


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


def test_no_thread_outlives_its_call():
    def ours():
        return [thread for thread in threading.enumerate() if thread.name == "spdopt"]

    X, during = spdopt.datasets.make_mixture(100_000, 4, 2, random_state=0)[0], []
    model = spdopt.GaussianMixture(2, n_threads=2, callback=lambda _: during.extend(ours()))
    model.fit(X).predict(X)
    spdopt.mean(np.tile(np.eye(130), (4, 1, 1)), metric="log-euclidean")
    run_tasks(lambda i: None, 4, 3)
    assert len(set(during)) == 1 and not ours()


def test_a_fit_after_the_main_thread_and_at_exit():
    program = """
import atexit, threading
from spdopt import GaussianMixture, datasets
X = datasets.make_mixture(100_000, 4, 2, separation=2, random_state=0)[0]
def fit(n_threads=2):
    print(GaussianMixture(2, random_state=0, n_threads=n_threads).fit(X).lower_bound_)
fit(1)
threading.Thread(target=lambda: (threading.main_thread().join(), fit())).start()
atexit.register(fit, 3)
"""
    scores = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert len(scores) == 3 and len(set(scores)) == 1
