"""What a mixture is: its parameters, covariance structures, penalty and objective."""

from . import _triangular, _diagonal  # isort: skip  # noqa: F401 - these define the structures
from ._charts import AugmentedChart
from ._conditional import conditional, marginal
from ._criteria import criteria
from ._em import Update, floored, maximise
from ._errors import CollapseError
from ._held import Held
from ._holes import Imputation, completed
from ._objective import Meter, MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._pass import FEW_ROWS, Density, Moments, row_cost
from ._penalty import Penalty
from ._posterior import Belief, Posterior, VariationalIterate, VariationalObjective
from ._prior import MixturePrior, as_penalty, complete_prior, mean_and_covariance, one_gaussian
from ._structure import STRUCTURES, Structure

__all__ = [
    "FEW_ROWS",
    "STRUCTURES",
    "AugmentedChart",
    "Belief",
    "CollapseError",
    "Density",
    "Held",
    "Imputation",
    "Meter",
    "Mixture",
    "MixtureIterate",
    "MixtureObjective",
    "MixturePrior",
    "Moments",
    "Penalty",
    "Posterior",
    "Structure",
    "Update",
    "VariationalIterate",
    "VariationalObjective",
    "as_penalty",
    "complete_prior",
    "completed",
    "conditional",
    "criteria",
    "floored",
    "marginal",
    "maximise",
    "mean_and_covariance",
    "one_gaussian",
    "row_cost",
]
