"""Hidden Markov models: estimators whose latent part is a chain."""

from ._gaussian import GaussianHMM
from ._student import StudentHMM

__all__ = ["GaussianHMM", "StudentHMM"]
