"""How a mixture is found: starts, samples, steppers, restarts, SGD and streams."""

from ._fit import SOLVERS, Fitter, Run, vectors_remembered
from ._given import Given
from ._restarts import Watcher, best_run
from ._start import INIT_METHODS, Starter, check_enough_rows
from ._stream import Stream, follow_stream, new_stream

__all__ = [
    "INIT_METHODS",
    "SOLVERS",
    "Fitter",
    "Given",
    "Run",
    "Starter",
    "Stream",
    "Watcher",
    "best_run",
    "check_enough_rows",
    "follow_stream",
    "new_stream",
    "vectors_remembered",
]
