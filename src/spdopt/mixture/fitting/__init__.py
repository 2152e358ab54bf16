"""How a mixture is found. Begin with `fit_mixture`."""

from ._config import (
    COMBINATIONS,
    INIT_METHODS,
    METHODS,
    PRIORS,
    SOLVERS,
    BayesianPrior,
    FitConfig,
    check_combination,
)
from ._converge import Observer, Run, iterate, vectors_remembered
from ._fit import FitResult, Origin, fit_mixture
from ._given import Given, as_fixed, check_constraint, check_weights
from ._path import model_path
from ._problem import MixtureProblem
from ._redundant import Redundancy
from ._sampler import Sampler
from ._score import Candidate
from ._short_em import short_em
from ._start import Start, check_enough_rows
from ._steppers import EMStepper
from ._stream import Stream, StreamModel, follow_stream, new_stream
from ._tuning import TUNINGS, Tuning
from ._variational import BayesianProblem

__all__ = [
    "COMBINATIONS",
    "INIT_METHODS",
    "METHODS",
    "PRIORS",
    "SOLVERS",
    "TUNINGS",
    "BayesianPrior",
    "BayesianProblem",
    "Candidate",
    "EMStepper",
    "FitConfig",
    "FitResult",
    "Given",
    "MixtureProblem",
    "Observer",
    "Origin",
    "Redundancy",
    "Run",
    "Sampler",
    "Start",
    "Stream",
    "StreamModel",
    "Tuning",
    "as_fixed",
    "check_combination",
    "check_constraint",
    "check_enough_rows",
    "check_weights",
    "fit_mixture",
    "follow_stream",
    "iterate",
    "model_path",
    "new_stream",
    "short_em",
    "vectors_remembered",
]
