"""Hidden Markov models: a chain assigns the rows, in place of a mixture's weights."""

from ._chain import Chain
from ._passes import ChainPass
from ._problem import ChainProblem

__all__ = ["Chain", "ChainPass", "ChainProblem"]
