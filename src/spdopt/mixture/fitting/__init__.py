"""How a mixture is found: starts, samples, steppers, restarts, SGD and streams."""

from ._climb import climb
from ._collapse import Gauge
from ._fit import SOLVERS, Fitter, Run, Watcher, vectors_remembered
from ._given import Given, check_weights
from ._pooled import pooled_prior
from ._restarts import best_run
from ._search import SEARCHES
from ._start import INIT_METHODS, Starter, check_enough_rows
from ._stream import Stream, follow_stream, new_stream
from ._sweep import Sweep
from ._variational import VariationalFitter

__all__ = [
    "INIT_METHODS",
    "SEARCHES",
    "SOLVERS",
    "Fitter",
    "Gauge",
    "Given",
    "Run",
    "Starter",
    "Stream",
    "Sweep",
    "VariationalFitter",
    "Watcher",
    "best_run",
    "check_enough_rows",
    "check_weights",
    "climb",
    "follow_stream",
    "new_stream",
    "pooled_prior",
    "vectors_remembered",
]
