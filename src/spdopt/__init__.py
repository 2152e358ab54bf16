"""Optimisation on symmetric positive definite matrices, and fast Gaussian mixtures."""

from importlib.metadata import version as _version
from typing import TYPE_CHECKING

from . import _lazy, _moved, datasets, diagnostics, manifolds, problems, solvers
from ._config import show_config
from .diagnostics import check_gradient, check_hessian, hessian_spectrum
from .matrices import (
    distance,
    gaussian_kernel,
    geodesic,
    mean,
    median,
    nearest_correlation,
    pairwise_distances,
    parallel_transport,
)
from .mixture import MixturePrior
from .solvers import Result, Status
from .solvers._toolkit import minimize

if TYPE_CHECKING:
    from .hmm import GaussianHMM, StudentHMM
    from .matrices import TangentSpace
    from .metric_learning import MetricLearner
    from .mixture import (
        BayesianGaussianMixture,
        FactorMixture,
        GaussianMixture,
        MixtureClassifier,
        MixtureImputer,
        Selection,
        StandardErrors,
        StudentMixture,
        select_n_components,
    )

__version__ = _version("spdopt")

__all__ = [
    "BayesianGaussianMixture",
    "FactorMixture",
    "GaussianHMM",
    "GaussianMixture",
    "MetricLearner",
    "MixtureClassifier",
    "MixtureImputer",
    "MixturePrior",
    "Result",
    "Selection",
    "StandardErrors",
    "Status",
    "StudentHMM",
    "StudentMixture",
    "TangentSpace",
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
    "median",
    "minimize",
    "nearest_correlation",
    "pairwise_distances",
    "parallel_transport",
    "problems",
    "select_n_components",
    "show_config",
    "solvers",
]

__getattr__ = _lazy.lazy_names(
    __name__,
    BayesianGaussianMixture=".mixture",
    FactorMixture=".mixture",
    GaussianHMM=".hmm",
    GaussianMixture=".mixture",
    MixtureClassifier=".mixture",
    MixtureImputer=".mixture",
    MetricLearner=".metric_learning",
    Selection=".mixture",
    StandardErrors=".mixture",
    StudentHMM=".hmm",
    StudentMixture=".mixture",
    TangentSpace=".matrices",
    select_n_components=".mixture",
    plot=".plot",  # it needs matplotlib, so a star import leaves it out
)
_moved.register()


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plot"]
