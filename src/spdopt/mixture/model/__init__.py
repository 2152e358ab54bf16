"""What a mixture is: its parameters, covariance structures, penalty and objective."""

from ._triangular import Triangular  # isort: skip
from ._diagonal import Diagonal  # isort: skip
from ._background import Background
from ._charts import AugmentedChart, MixtureChart, PenalisedMoments
from ._conditional import conditional, marginal
from ._constraints import MCLUST, Constrained, is_nested
from ._criteria import criteria
from ._em import Update, jittered, maximise
from ._errors import DegenerateError
from ._factors import Factors, FactorScores, least_remainder
from ._fixed import Fixed
from ._imputation import Draws, Imputation, completed
from ._information import variances_of
from ._labelled import labelled_moments, matched
from ._objective import MixtureIterate, MixtureObjective, WorkCounter
from ._overfit import effective_rows, overfit
from ._parameters import Mixture
from ._part import Part
from ._pass import FEW_ROWS, MOST_UNLIKELY, Density, Moments, Unlikely, kernel_for, row_cost
from ._penalty import Penalty
from ._posterior import Hyperparameters, Posterior, VariationalIterate, VariationalObjective
from ._prior import MixturePrior, as_penalty, checked_prior
from ._rounding import StepRule, check_steps, examined_rows, find_steps, rounding_variances
from ._structure import STRUCTURES, Structure
from ._student import Student

__all__ = [
    "FEW_ROWS",
    "MCLUST",
    "MOST_UNLIKELY",
    "STRUCTURES",
    "AugmentedChart",
    "Background",
    "Constrained",
    "DegenerateError",
    "Density",
    "Diagonal",
    "Draws",
    "FactorScores",
    "Factors",
    "Fixed",
    "Hyperparameters",
    "Imputation",
    "Mixture",
    "MixtureChart",
    "MixtureIterate",
    "MixtureObjective",
    "MixturePrior",
    "Moments",
    "Part",
    "PenalisedMoments",
    "Penalty",
    "Posterior",
    "StepRule",
    "Structure",
    "Student",
    "Triangular",
    "Unlikely",
    "Update",
    "VariationalIterate",
    "VariationalObjective",
    "WorkCounter",
    "as_penalty",
    "check_steps",
    "checked_prior",
    "completed",
    "conditional",
    "criteria",
    "effective_rows",
    "examined_rows",
    "find_steps",
    "is_nested",
    "jittered",
    "kernel_for",
    "labelled_moments",
    "least_remainder",
    "marginal",
    "matched",
    "maximise",
    "overfit",
    "rounding_variances",
    "row_cost",
    "variances_of",
]
