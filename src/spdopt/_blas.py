"""Holding BLAS to one thread, and leaving the process as it was found.

A limit belongs to the process in some builds of BLAS and to each thread in others. One rule serves
both: a thread lowers the limits that it finds above one, and it alone restores them. Nothing is
counted or handed over, so no order of threads and no interrupt can leave a limit at one.
"""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import ParamSpec, TypeVar

from threadpoolctl import LibController, ThreadpoolController

from ._core import Guard

P = ParamSpec("P")
T = TypeVar("T")

#: Up to this size of matrix, BLAS uses no threads and needs no holding.
UNTHREADED_WIDTH = 64

# joblib sets these in its workers. They count where threadpoolctl sees no BLAS, as with Accelerate.
_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]
_VARIABLES.append("VECLIB_MAXIMUM_THREADS")


@cache
def blas_controller() -> ThreadpoolController:
    """NumPy's and SciPy's BLAS. Finding them takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


@cache
def _no_libraries() -> ThreadpoolController:
    """Its `limit` sets nothing. Leaving that block lets other threads set limits again."""
    return blas_controller().select(user_api=[])


def default_threads() -> int:
    """What BLAS would be allowed if no thread of ours held it."""
    lowered = {library: n for hold in list(_holds) for library, n in hold.lowered.copy().items()}
    limits = [
        lowered.get(library) or library.get_num_threads() or 1
        for library in blas_controller().lib_controllers
    ]
    if not limits:
        values = (os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES)
        limits = [int(value) for value in values if value.isdecimal() and int(value)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([*limits, cores or 1])


def _set_limit(library: LibController, limit: int) -> None:
    """threadpoolctl 3.8 lets only the thread that set OpenBLAS's limit change it. That right is
    borrowed for this one call, so that the other thread can still restore its limit later."""
    library.set_num_threads(limit)
    if library.get_num_threads() != limit and hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread(force=True)
        library.set_num_threads(limit)
        library.clear_controlling_thread()


class _Hold:
    def __init__(self, n_threads: int | None) -> None:
        self.outer = _local.hold
        self.n_threads: int = n_threads or default_threads()
        self.lowered: dict[LibController, int] = {}
        #: Called at the end. Each must be safe to repeat.
        self.closers: list[Callable[[], None]] = []
        self.block: AbstractContextManager[object] | None = None

    def begin(self) -> int:
        _local.hold = self
        _holds.add(self)
        self.lower()
        return self.n_threads

    def lower(self) -> None:
        for library in blas_controller().lib_controllers:
            if (limit := library.get_num_threads() or 1) > 1:
                if self.block is None:
                    self.block = _no_libraries().limit()
                    self.block.__enter__()
                self.lowered[library] = limit
                _set_limit(library, 1)

    def restore(self) -> None:
        for library, limit in self.lowered.items():
            if library.get_num_threads() == 1:  # or the user has set it since
                _set_limit(library, limit)
        self.lowered = {}

    def end(self) -> None:
        for close in self.closers:
            close()
        self.restore()
        if self.block is not None:
            self.block.__exit__(None, None, None)
            self.block = None
        _holds.discard(self)
        _local.hold = self.outer


class _Local(threading.local):
    #: This thread's innermost.
    hold: _Hold | None = None


_local = _Local()
_holds: set[_Hold] = set()


def _after_fork() -> None:
    """The child lacks the threads that would restore their limits."""
    own = _local.hold
    with _no_libraries().limit():
        for hold in _holds:
            hold.restore()
    _holds.clear()
    while own is not None:
        _holds.add(own)
        own = own.outer


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _after_fork() if _holds else None)


def serial_blas(n_threads: int | None = None) -> AbstractContextManager[int, None]:
    """Hold BLAS to one thread, and give the number of threads to use instead.

    That is `n_threads`, or by default what BLAS was allowed, so that joblib and
    ``threadpool_limits`` are obeyed. Enter it directly, not through a context manager in Python.
    """
    hold = _Hold(n_threads)
    return Guard(hold.begin, hold.end)


def renew_hold() -> None:
    """Call this between pieces of work: the thread that had lowered a limit may have finished."""
    if _local.hold is not None:
        _local.hold.lower()


def after_outermost_hold(close: Callable[[], None]) -> bool:
    """Have it called when this thread leaves all `serial_blas`. False if it is in none."""
    hold = _local.hold
    while hold is not None and hold.outer is not None:
        hold = hold.outer
    if hold is not None and close not in hold.closers:
        hold.closers.append(close)
    return hold is not None


def allowed_threads() -> int:
    """By the enclosing `serial_blas`."""
    return 1 if _local.hold is None else _local.hold.n_threads


def with_own_blas(function: Callable[P, T]) -> Callable[P, T]:
    """For the user's code, called inside `serial_blas`: lift that hold while it runs."""
    hold = _local.hold
    assert hold is not None

    def call(*args: P.args, **options: P.kwargs) -> T:
        hold.restore()
        try:
            return function(*args, **options)
        finally:
            hold.lower()

    return call
