"""BLAS is left as it was found. These tests give it two threads, whatever the environment says."""

import itertools
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import blobs, random_spd
from threadpoolctl import threadpool_limits

import spdopt
from spdopt import _blas
from spdopt._blas import blas_controller, serial_blas
from spdopt._threads import run_tasks

pytestmark = pytest.mark.skipif(not len(blas_controller()), reason="this BLAS has no limit to set")


def limits():
    return {library["num_threads"] for library in blas_controller().info()}


def in_a_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def two_threads():
    """Set by a thread that has ended, so that none controls the limit."""
    before = in_a_thread(lambda: threadpool_limits(2, "blas"))
    if limits() != {2}:
        pytest.skip("this BLAS has a limit for each thread")
    yield
    in_a_thread(before.restore_original_limits)


def assert_as_found():
    def users_limit():
        with threadpool_limits(3, "blas"):
            return limits()

    assert limits() == {2}
    assert in_a_thread(users_limit) == {3}
    assert not _blas._holds and _blas._local.hold is None


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_fits(first_out):
    inside, seen = [threading.Event(), threading.Event()], []
    fits, submitted = [], threading.Event()

    def fit(i):
        def wait(model):
            inside[i].set()
            assert inside[1].wait(30) and submitted.wait(30)
            if i != first_out and model.n_iter_ == 1:
                fits[first_out].result()
            elif i != first_out:
                seen.append(limits())

        options = {"solver": "em", "callback": wait, "random_state": 0, "tol": 1e-8}
        return spdopt.GaussianMixture(3, **options).fit(blobs(500, separation=0.4))

    with ThreadPoolExecutor(2) as pool:
        fits.append(pool.submit(fit, 0))
        assert inside[0].wait(30)
        fits.append(pool.submit(fit, 1))
        submitted.set()
        assert all(each.result().converged_ for each in fits)
        assert seen and all(each == {1} for each in seen)
        assert_as_found()  # while the pool's threads are still alive


def test_the_user_s_limits_are_obeyed_and_kept():
    def other():
        with serial_blas() as n_threads:
            return n_threads

    with serial_blas() as n_threads:
        assert limits() == {1} and in_a_thread(other) == other() == n_threads
    for limit in (1, 3):
        with threadpool_limits(limit, "blas"):
            assert in_a_thread(other) == other() <= limit
            assert limits() == {limit}
    assert_as_found()


def test_a_worker_holds_a_limit_that_another_thread_has_set():
    def worker():
        with serial_blas():
            return limits()

    with threadpool_limits(3, "blas"):
        assert in_a_thread(worker) == {1} and limits() == {3}
    assert_as_found()


def test_the_user_s_cost_keeps_its_threads():
    seen, problem = set(), spdopt.problems.LogDet(random_spd(70))

    def cost(X):
        seen.update(limits())
        return problem.cost(X)

    assert spdopt.minimize(cost, np.eye(70), jac=problem.gradient).success
    assert seen == {2}


NEAR_THE_HOLD = ("_blas.py", "threadpoolctl.py", "contextlib.py")
CALLS = {
    "minimize": lambda: spdopt.minimize(np.trace, np.eye(70), jac=lambda X: np.eye(70), max_iter=0),
    "fit": lambda: spdopt.GaussianMixture(max_iter=0).fit(np.eye(3)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_ctrl_c_at_any_point(call):
    """Python delivers it as a function begins or returns. Try each such point near the hold."""
    call()
    for target in itertools.count():
        points = itertools.count()

        def interrupt(frame, event, argument, points=points, target=target):
            near = frame.f_code.co_filename.endswith(NEAR_THE_HOLD)
            # No signal arrives between a lock's `__enter__` and its block.
            near = near and getattr(argument, "__name__", "") != "__enter__"
            if near and event in ("call", "c_return") and next(points) == target:
                raise KeyboardInterrupt

        try:
            with np.errstate():
                sys.setprofile(interrupt)
                call()
            break
        except KeyboardInterrupt:
            assert_as_found()  # with the traceback alive, as in an interactive session
        finally:
            sys.setprofile(None)
    assert target > 50


class PerThread(threading.local):
    """Like MKL, or OpenBLAS with OpenMP."""

    limit = 4

    def get_num_threads(self):
        return self.limit

    def set_num_threads(self, limit):
        self.limit = limit


def test_limits_for_each_thread_are_held_in_the_workers(monkeypatch):
    library, both, seen = PerThread(), threading.Barrier(2, timeout=30), {}
    monkeypatch.setattr(blas_controller(), "lib_controllers", [library])

    def task(i):
        both.wait()
        seen[threading.get_ident()] = library.limit

    with serial_blas():
        run_tasks(task, 2, 2)
    assert list(seen.values()) == [1, 1] and library.limit == 4


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
def test_without_a_visible_blas_the_environment_sets_the_limit(name, monkeypatch):
    monkeypatch.setattr(blas_controller(), "lib_controllers", [])
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    for each in _blas._VARIABLES:
        monkeypatch.setenv(each, "")
    with serial_blas() as n_threads:
        assert n_threads == 8
    monkeypatch.setenv(name, "3")
    with serial_blas() as n_threads:
        assert n_threads == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_child_forked_during_a_fit_has_its_threads_back():
    def fork():
        if not (child := os.fork()):
            os._exit(max(limits()))
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    with serial_blas():
        assert in_a_thread(fork) == 2
