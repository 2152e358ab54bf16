"""What a mixture is: its parameters, covariance structures, penalty and objective."""

from . import _triangular, _diagonal  # isort: skip  # noqa: F401 - these define the structures
from ._charts import AugmentedChart
from ._criteria import criteria
from ._em import Update, floored, maximise
from ._errors import CollapseError
from ._objective import Meter, MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._pass import FEW_ROWS, Density, Moments, row_cost
from ._penalty import Penalty
from ._prior import MixturePrior, as_penalty, complete_prior
from ._structure import STRUCTURES, Structure

__all__ = [
    "FEW_ROWS",
    "STRUCTURES",
    "AugmentedChart",
    "CollapseError",
    "Density",
    "Meter",
    "Mixture",
    "MixtureIterate",
    "MixtureObjective",
    "MixturePrior",
    "Moments",
    "Penalty",
    "Structure",
    "Update",
    "as_penalty",
    "complete_prior",
    "criteria",
    "floored",
    "maximise",
    "row_cost",
]
