"""Warnings that point at the user's call, however deep in the package they arise."""

import sys
import warnings
from types import FrameType


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("spdopt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
