"""Keeping pickles valid while classes move between private modules."""

import copyreg
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")

#: For each module that older pickles name and that no longer exists, where its names are now.
_HOMES = {
    "spdopt._nearest_correlation": "spdopt",
    "spdopt.means": "spdopt",
    "spdopt.means._distances": "spdopt",
    "spdopt.means._geodesics": "spdopt",
    "spdopt.means._mean": "spdopt",
    # `problems.MixtureLikelihood` holds its rows and penalty.
    "spdopt.mixture._sources": "spdopt._rows",
    "spdopt.mixture._dask": "spdopt._rows._dask",
    "spdopt.mixture._penalty": "spdopt.mixture.model",
    # It also stored its last evaluation, which it drops when it is loaded.
    "spdopt.mixture._charts": "spdopt.mixture.model",
    "spdopt.mixture._objective": "spdopt.mixture.model",
    "spdopt.mixture._parameters": "spdopt.mixture.model",
}
_RENAMED = {"Meter": "WorkCounter", "Pull": "PenalisedMoments"}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(_HOMES[self.__name__]), _RENAMED.get(name, name))


def register() -> None:
    sys.modules.update({name: _Moved(name) for name in _HOMES})


def blank(module: str, name: str) -> object:
    """Pickles name this function, so it must stay here."""
    return object.__new__(getattr(import_module(module), name))


def pickled_from(module: str) -> Callable[[type[T]], type[T]]:
    """Pickles of the class's objects name this public module, so that the class may move."""

    def mark(cls: type[T]) -> type[T]:
        copyreg.pickle(cls, lambda self: (blank, (module, cls.__name__), self.__getstate__()))  # type: ignore[arg-type,return-value]
        return cls

    return mark
