"""A pool of threads for kernels that release the GIL.

It is not `concurrent.futures`, which refuses work once the main thread has ended. Its threads
end with the call that needed them, as Python warns of a fork while other threads live.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from ._blas import after_outermost_hold, allowed_threads, renew_hold, serial_blas
from ._typing import Array

T = TypeVar("T")

_LARGE_MATRIX = 128  # rows: factoring it takes longer than handing it to a thread


def _serve(jobs: SimpleQueue[Callable[[], None] | None]) -> None:
    while job := jobs.get():
        job()
        del job  # and the rows that it holds
    jobs.put(None)  # for the next thread


class _Pool(threading.local):
    """Each calling thread has its own."""

    def __init__(self) -> None:
        self.jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self.threads: list[threading.Thread] = []
        #: In a thread that is helping with some tasks, their errors so far.
        self.errors: list[BaseException] = []

    def grow(self, size: int) -> int:
        """Returns how many of them it has: no thread can start while the interpreter exits."""
        with suppress(RuntimeError):
            while len(self.threads) < size:
                thread = threading.Thread(None, _serve, "spdopt", [self.jobs], daemon=True)
                thread.start()
                self.threads.append(thread)
        return min(len(self.threads), size)

    def close(self) -> None:
        self.jobs.put(None)
        for thread in self.threads:
            thread.join()
        self.jobs, self.threads = SimpleQueue(), []


_pool = _Pool()


class _Abandoned(Exception):
    """It ends a task whose result nobody will read."""


def stop_if_abandoned() -> None:
    """A long task calls this now and then, as Ctrl-C reaches only the main thread."""
    if _pool.errors:
        raise _Abandoned


def run_tasks(task: Callable[[int], object], count: int, n_threads: int) -> None:
    """Call ``task(0)`` to ``task(count - 1)``, started in that order.

    The calling thread takes part, so Ctrl-C lands between tasks. After an error no
    task starts, and those under way finish or are abandoned before it is raised.
    """
    if min(n_threads, count) <= 1:
        for i in range(count):
            renew_hold()
            task(i)
        return
    if not after_outermost_hold(_pool.close):
        with serial_blas(1):
            return run_tasks(task, count, n_threads)
    indices, taking = iter(range(count)), threading.Lock()
    errors: list[BaseException] = []
    over = False

    def work() -> None:
        while not (over or errors):
            with taking:
                index = next(indices, None)
            if index is None:
                return
            renew_hold()
            task(index)

    def help_out(busy: threading.Lock) -> None:
        with busy:
            _pool.errors = errors
            try:
                if not over:
                    with serial_blas(1):  # some builds have a limit for each thread
                        work()
            except BaseException as error:
                errors.append(error)

    def wait() -> None:
        for busy in helpers:
            with busy:
                pass

    helpers = [threading.Lock() for _ in range(_pool.grow(min(n_threads, count) - 1))]
    try:
        for busy in helpers:
            _pool.jobs.put(partial(help_out, busy))
        work()
        over = True
        wait()
    except BaseException as error:
        errors.append(error)
        over = True
        wait()
        raise
    if errors:
        raise errors[0]


def over_matrices(function: Callable[[slice], T], stack: Array) -> list[T]:
    """Call it on the whole stack; or if its matrices are large, on each, on the threads that
    the enclosing `serial_blas` allows."""
    if stack.ndim < 3 or len(stack) < 2 or stack.shape[1] < _LARGE_MATRIX:
        return [function(slice(None))]
    return ordered_map(lambda k: function(slice(k, k + 1)), len(stack), allowed_threads())


def ordered_map(function: Callable[[int], T], count: int, n_threads: int) -> list[T]:
    """``[function(0), function(1), ...]``, on several threads."""
    results: dict[int, T] = {}
    run_tasks(lambda i: results.update({i: function(i)}), count, n_threads)
    return [results[i] for i in range(count)]


def ordered_sum(term: Callable[[int], Array], count: int, n_threads: int) -> Array:
    """``term(0) + term(1) + ...`` in that order, so that threads change no bit."""
    if count == 1:
        renew_hold()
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
