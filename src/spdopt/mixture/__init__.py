"""Gaussian mixtures: thin estimators over `model` and `fitting`."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .model import MixturePrior

if TYPE_CHECKING:
    from ._bayesian import BayesianGaussianMixture
    from ._classifier import MixtureClassifier
    from ._factor import FactorMixture
    from ._gaussian import GaussianMixture
    from ._hmm import GaussianHMM
    from ._imputer import MixtureImputer
    from ._selection import Selection, select_n_components
    from ._standard_errors import StandardErrors
    from ._student import StudentMixture

__all__ = [
    "BayesianGaussianMixture",
    "FactorMixture",
    "GaussianHMM",
    "GaussianMixture",
    "MixtureClassifier",
    "MixtureImputer",
    "MixturePrior",
    "Selection",
    "StandardErrors",
    "StudentMixture",
    "select_n_components",
]

__getattr__ = lazy_names(
    __name__,
    BayesianGaussianMixture="._bayesian",
    FactorMixture="._factor",
    GaussianHMM="._hmm",
    GaussianMixture="._gaussian",
    MixtureClassifier="._classifier",
    MixtureImputer="._imputer",
    Selection="._selection",
    StandardErrors="._standard_errors",
    StudentMixture="._student",
    select_n_components="._selection",
)
