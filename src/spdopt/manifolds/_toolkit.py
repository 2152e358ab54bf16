"""The door for the rest of the package. `__init__` has only what users may rely on."""

from ._affine_invariant import retract
from ._alignment import Aligned, Fibre, correlation_from, log_differences, unit_rows, x_coth_x
from ._base import Blocks, Chart, Frame, Part, PointChart
from ._bures_wasserstein import BuresWassersteinFrame, procrustes
from ._factor import with_margin
from ._log_cholesky import to_factor, to_flat
from ._spd import FRAMES, METRICS

__all__ = [
    "FRAMES",
    "METRICS",
    "Aligned",
    "Blocks",
    "BuresWassersteinFrame",
    "Chart",
    "Fibre",
    "Frame",
    "Part",
    "PointChart",
    "correlation_from",
    "log_differences",
    "procrustes",
    "retract",
    "to_factor",
    "to_flat",
    "unit_rows",
    "with_margin",
    "x_coth_x",
]
