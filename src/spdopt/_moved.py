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
    "spdopt.mixture._hmm": "spdopt",
    "spdopt.mixture._hmmlearn": "spdopt.hmm._hmmlearn",
    "spdopt.mixture._standard_errors": "spdopt",
    "spdopt.mixture.model._prior": "spdopt",
    # `problems.MixtureLikelihood` holds its rows and penalty.
    "spdopt.mixture._sources": "spdopt._rows",
    "spdopt.mixture._dask": "spdopt._rows._dask",
    "spdopt.mixture._penalty": "spdopt._models.penalty",
    "spdopt.mixture.model._penalty": "spdopt._models.penalty",
}
#: It also stored its last evaluation, whose classes were in these. It drops that when it is loaded.
_DROPPED = ("model", "_charts", "_objective", "_parameters")


class _Dropped:
    def __new__(cls, *_: object) -> "_Dropped":
        return super().__new__(cls)


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        home = _HOMES.get(self.__name__)
        return _Dropped if home is None else getattr(import_module(home), name)


def register() -> None:
    dropped = (f"spdopt.mixture.{name}" for name in _DROPPED)
    sys.modules.update({name: _Moved(name) for name in (*_HOMES, *dropped)})


def blank(module: str, name: str) -> object:
    """Pickles name this function, so it must stay here."""
    return object.__new__(getattr(import_module(module), name))


def built(module: str, name: str, *arguments: object) -> object:
    """The same, for a class that must be called."""
    return getattr(import_module(module), name)(*arguments)


def pickled_from(module: str) -> Callable[[type[T]], type[T]]:
    """Pickles of the class's objects name this public module, so that the class may move."""

    def mark(cls: type[T]) -> type[T]:
        copyreg.pickle(cls, lambda self: (blank, (module, cls.__name__), self.__getstate__()))  # type: ignore[arg-type,return-value]
        return cls

    return mark
