"""Gaussian mixtures: thin estimators over `model` and `fitting`."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .model import MixturePrior

if TYPE_CHECKING:
    from ._bayesian import BayesianGaussianMixture
    from ._gaussian import GaussianMixture
    from ._imputer import MixtureImputer
    from ._selection import Selection, select_n_components

__all__ = [
    "BayesianGaussianMixture",
    "GaussianMixture",
    "MixtureImputer",
    "MixturePrior",
    "Selection",
    "select_n_components",
]

__getattr__ = lazy_names(
    __name__,
    BayesianGaussianMixture="._bayesian",
    GaussianMixture="._gaussian",
    MixtureImputer="._imputer",
    Selection="._selection",
    select_n_components="._selection",
)
