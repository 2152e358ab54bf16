"""A start that grows from one component, so that components go where the rows are."""

import numpy as np

from ..._rows import RowSource
from ..model import CollapseError, MixtureObjective, Structure, maximise
from . import _kmeans
from ._climb import Candidate, climb
from ._collapse import Gauge
from ._split import Splits
from ._survey import Survey

_GROWTH = 1.5  # in the number of components, each round: less is slower and little better
_STEPS = 5  # of EM in each round
_LEAST_ROWS = 2048


def one_component(sample: MixtureObjective, structure: Structure) -> Candidate:
    unit, moments = _kmeans.cell_moments(sample, structure, sample.rows[:1].astype(np.float64))
    return climb(sample, maximise(unit, moments, sample.penalty, sample.total).mixture, 1, 0.0)


def grow(
    sample: MixtureObjective, small: Candidate, K: int, gauge: Gauge, rng: np.random.Generator
) -> Candidate:
    """Up to K components. Each round has rows in proportion to its components."""
    source, sizes = sample.source, [K]
    while sizes[-1] > len(small.mixture.means):
        sizes.append(int((sizes[-1] - 1) / _GROWTH) + 1 if sizes[-1] > 2 else 1)
    for size in reversed(sizes[:-1]):
        part, rows = sample, max(source.n_rows * size // K, _LEAST_ROWS)
        if 4 * rows < 3 * source.n_rows:
            part = sample.on(RowSource.sample_of(source, rows, rng))
        mixture = small.mixture
        splits = Splits(part, mixture, Survey.of(part, mixture, rng), gauge, rng)
        small = climb(part, splits.make(splits.best()[: size - len(mixture.means)]), _STEPS, 0.0)
        if small.value == -np.inf:
            raise CollapseError
    return small
