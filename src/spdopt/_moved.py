"""Modules that pickles of earlier releases name, and that no longer exist."""

import sys
from importlib import import_module
from types import ModuleType

#: For each old module, the module that now has its pickled names.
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


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(_HOMES[self.__name__]), name)


def register() -> None:
    sys.modules.update({name: _Moved(name) for name in _HOMES})
