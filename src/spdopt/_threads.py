"""A thread pool for GIL-free kernels, and BLAS held to one thread while it runs."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from ._typing import Array

P = ParamSpec("P")
T = TypeVar("T")

_LARGE_MATRIX = 128  # rows: factoring it takes longer than handing it to a thread
_allowed = ContextVar("n_threads", default=1)


@cache
def blas_controller() -> ThreadpoolController:
    """NumPy's and SciPy's BLAS. Finding them takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Process:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limits: list[int] = []  # BLAS's own, while there are holders
        # Threads start on demand, so the ceiling costs nothing.
        self.pool = ThreadPoolExecutor(1024, thread_name_prefix="spdopt")

    def hold(self) -> None:
        with self.lock:
            if not self.holders:
                libraries = blas_controller().lib_controllers
                self.limits = [library.get_num_threads() for library in libraries]
                for library in libraries:
                    library.set_num_threads(1)
            self.holders += 1

    def release(self) -> None:
        with self.lock:
            self.holders -= 1
            if not self.holders:
                self.restore()

    def restore(self) -> None:
        for library, limit in zip(blas_controller().lib_controllers, self.limits, strict=True):
            library.set_num_threads(limit)


_process = _Process()


def _after_fork() -> None:
    """The child has none of the parent's threads, so none of its locks or holders."""
    global _process
    if _process.holders:
        _process.restore()
    _process = _Process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def serial_blas(n_threads: int | None = None) -> Iterator[int]:
    """Hold BLAS to one thread, and yield the number of threads to use instead.

    That is `n_threads`, or by default what BLAS was allowed, so that joblib and
    ``threadpool_limits`` are obeyed. The last of overlapping holders restores BLAS.
    """
    process = _process
    process.hold()
    before = _allowed.get()
    try:
        _allowed.set(n_threads or min([*process.limits, _cores()]))
        yield _allowed.get()
    finally:
        _allowed.set(before)
        process.release()


def over_matrices(function: Callable[[slice], T], stack: Array) -> list[T]:
    """Call it on the whole stack; or if its matrices are large, on each, on the threads that
    the enclosing `serial_blas` allows."""
    if stack.ndim < 3 or len(stack) < 2 or stack.shape[1] < _LARGE_MATRIX:
        return [function(slice(None))]
    return ordered_map(lambda k: function(slice(k, k + 1)), len(stack), _allowed.get())


def with_own_blas(function: Callable[P, T]) -> Callable[P, T]:
    """For the user's code, called inside `serial_blas`: give up that hold while it runs."""

    def call(*args: P.args, **options: P.kwargs) -> T:
        process = _process
        process.release()
        try:
            return function(*args, **options)
        finally:
            process.hold()

    return call


def run_tasks(task: Callable[[int], object], count: int, n_threads: int) -> None:
    """Call ``task(0)`` to ``task(count - 1)``, started in that order.

    The calling thread takes part, so Ctrl-C lands between tasks. After an error no
    task starts, and those under way finish before it is raised.
    """
    indices = iter(range(count))
    lock = threading.Lock()
    failed = False

    def work() -> None:
        nonlocal failed
        try:
            while not failed:
                with lock:
                    index = next(indices, None)
                if index is None:
                    return
                task(index)
        except BaseException:
            failed = True
            raise

    if min(n_threads, count) <= 1:
        return work()
    helpers = []
    try:
        for _ in range(min(n_threads, count) - 1):
            helpers.append(_process.pool.submit(work))
        work()
    finally:
        failed = True
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()


def ordered_map(function: Callable[[int], T], count: int, n_threads: int) -> list[T]:
    """``[function(0), function(1), ...]``, on several threads."""
    results: dict[int, T] = {}
    run_tasks(lambda i: results.update({i: function(i)}), count, n_threads)
    return [results[i] for i in range(count)]


def ordered_sum(term: Callable[[int], Array], count: int, n_threads: int) -> Array:
    """``term(0) + term(1) + ...`` in that order, so that threads change no bit."""
    if count == 1:
        return term(0)
    added = 0
    sums: list[Array] = []  # the first term, to which the others are added in place
    waiting: dict[int, Array] = {}
    lock = threading.Lock()

    def task(index: int) -> None:
        nonlocal added
        value = term(index)
        with lock:
            waiting[index] = value
            while added in waiting:
                if sums:
                    sums[0] += waiting.pop(added)
                else:
                    sums.append(waiting.pop(added))
                added += 1

    run_tasks(task, count, n_threads)
    return sums[0]
