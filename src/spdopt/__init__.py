"""Optimisation on symmetric positive definite matrices, and fast Gaussian mixtures."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING

from . import datasets, diagnostics, manifolds, problems, solvers
from ._config import show_config
from ._nearest_correlation import nearest_correlation
from .diagnostics import check_gradient, check_hessian, hessian_spectrum
from .means._distances import distance, gaussian_kernel, pairwise_distances
from .means._geodesics import geodesic
from .means._mean import mean
from .mixture._prior import MixturePrior
from .solvers import Result, Status
from .solvers._minimize import minimize

if TYPE_CHECKING:
    from .metric_learning._estimator import MetricLearner
    from .mixture._estimator import GaussianMixture
    from .mixture._selection import Selection, select_n_components

__version__ = _version("spdopt")

__all__ = [
    "GaussianMixture",
    "MetricLearner",
    "MixturePrior",
    "Result",
    "Selection",
    "Status",
    "check_gradient",
    "check_hessian",
    "datasets",
    "diagnostics",
    "distance",
    "gaussian_kernel",
    "geodesic",
    "hessian_spectrum",
    "manifolds",
    "mean",
    "minimize",
    "nearest_correlation",
    "pairwise_distances",
    "problems",
    "select_n_components",
    "show_config",
    "solvers",
]

# These need scikit-learn, which takes a second to import.
_LAZY = {
    "MetricLearner": ".metric_learning._estimator",
    "GaussianMixture": ".mixture._estimator",
    "Selection": ".mixture._selection",
    "select_n_components": ".mixture._selection",
}


def __getattr__(name: str) -> object:
    if name == "plot":  # needs matplotlib, so a star import leaves it out
        return _import_module(".plot", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plot"]
