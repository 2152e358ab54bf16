"""The mixture estimators, and those that take one as a template."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .._models.prior import MixturePrior

if TYPE_CHECKING:
    from .._estimators.standard_errors import StandardErrors
    from ._bayesian import BayesianGaussianMixture
    from ._classifier import MixtureClassifier
    from ._factor import FactorMixture
    from ._gaussian import GaussianMixture
    from ._imputer import MixtureImputer
    from ._selection import Selection, select_n_components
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
    GaussianHMM="..hmm",  # releases up to 0.3 had it here
    GaussianMixture="._gaussian",
    MixtureClassifier="._classifier",
    MixtureImputer="._imputer",
    Selection="._selection",
    StandardErrors=".._estimators.standard_errors",
    StudentMixture="._student",
    select_n_components="._selection",
)
