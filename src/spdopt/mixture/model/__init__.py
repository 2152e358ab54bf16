"""What a mixture is: its parameters, covariance structures, penalty and objective."""

from . import _triangular, _diagonal  # isort: skip  # noqa: F401 - these define the structures
from ._charts import AugmentedChart
from ._conditional import conditional, marginal
from ._criteria import criteria
from ._em import Update, jittered, maximise
from ._errors import DegenerateError
from ._fixed import Fixed
from ._imputation import Draws, Imputation, completed
from ._objective import MixtureIterate, MixtureObjective, WorkCounter
from ._overfit import effective_rows, overfit
from ._parameters import Mixture
from ._pass import FEW_ROWS, MOST_UNLIKELY, Density, Moments, Unlikely, kernel_for, row_cost
from ._penalty import Penalty
from ._posterior import Hyperparameters, Posterior, VariationalIterate, VariationalObjective
from ._prior import MixturePrior, as_penalty, checked_prior
from ._rounding import StepRule, check_steps, examined_rows, find_steps, rounding_variances
from ._structure import STRUCTURES, Structure

__all__ = [
    "FEW_ROWS",
    "MOST_UNLIKELY",
    "STRUCTURES",
    "AugmentedChart",
    "DegenerateError",
    "Density",
    "Draws",
    "Fixed",
    "Hyperparameters",
    "Imputation",
    "Mixture",
    "MixtureIterate",
    "MixtureObjective",
    "MixturePrior",
    "Moments",
    "Penalty",
    "Posterior",
    "StepRule",
    "Structure",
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
    "jittered",
    "kernel_for",
    "marginal",
    "maximise",
    "overfit",
    "rounding_variances",
    "row_cost",
]
