"""The default prior on a chain's covariances. It steadies a fit to few rows, and fades on many."""

import numpy as np

from ..._models.covariance import Structure
from ..._models.rounding import examined_rows
from ..._models.widening import Widening
from ..._rows import Source
from ..._typing import Array
from .chain import ChainProblem
from .setting import Setting

# The entries of X for each parameter at which the prior has half its strength. More helps
# middling tables a little, and takes more from the likelihood of large ones.
_HALVING_ENTRIES = 20
# The bound on the widening, in multiples of the d + 2 rows that a covariance needs. More steadies
# full covariances, and blurs a narrow state that is brief.
_BOUND = 2
_REACH = 7.5  # in median absolute deviations: five standard ones of a Gaussian


def _strength(structure: Structure, K: int, source: Source) -> float:
    """From 1 on few rows to 0 on many."""
    d = source.n_features
    return 1 / (1 + (source.n_rows * d / (_HALVING_ENTRIES * structure.n_parameters(K, d))) ** 2)


def _variance(column: Array) -> float:
    """About the median, and without gross entries. On few rows it is far steadier than a quantile.
    Entries on the median do not set its limit, so it is zero only in a constant column."""
    seen = column[~np.isnan(column)].astype(np.float64)
    gaps = np.abs(seen - np.median(seen)) if len(seen) else seen
    if not gaps.any():
        return 0.0
    return float(np.square(gaps[gaps <= _REACH * np.median(gaps[gaps > 0])]).mean())


def prepare_widened(setting: Setting) -> ChainProblem:
    """Each state's scatter gets up to one row's worth of each column's variance."""
    problem, source, config = ChainProblem.prepare(setting), setting.source, setting.config
    share = _strength(config.structure, config.n_components, source)
    scatter = share * np.array([_variance(column) for column in examined_rows(source).T])
    rows = share * _BOUND * (source.n_features + 2)
    problem.penalty = Widening(**vars(problem.penalty), scatter=scatter, rows=rows)
    return problem
