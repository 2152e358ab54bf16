"""Gaussian mixtures: thin estimators over `model` and `fitting`."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .model import MixturePrior

if TYPE_CHECKING:
    from ._gaussian import GaussianMixture
    from ._selection import Selection, select_n_components

__all__ = ["GaussianMixture", "MixturePrior", "Selection", "select_n_components"]

__getattr__ = lazy_names(
    __name__,
    GaussianMixture="._gaussian",
    Selection="._selection",
    select_n_components="._selection",
)
