"""Do most of the optimisation on growing samples, as long as that can be trusted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._rows import LEAST_WORK, RowSource, Source
from ...solvers._toolkit import drive
from ..model import CollapseError, Mixture, MixtureIterate, MixtureObjective
from ._steppers import GainRule, HybridStepper, em_gain

_GROWTH = 4
_ROWS_PER_PARAMETER = 10
# A stage stops at this share of the error that sampling leaves in its optimum.
_TOLERANCE = 0.01


class _Stage(NamedTuple):
    start: MixtureIterate
    end: MixtureIterate
    #: The loss, on other data, that theory expects of the optimum of a sample this large.
    sampling_error: float


def _sizes(source: Source, start: Mixture, parameters: int) -> list[int]:
    """Largest first. That one is bounded, so memory does not grow with the data."""
    smallest_share = len(start.means) * start.weights.min()
    least = max(
        _ROWS_PER_PARAMETER * parameters,
        parameters / max(smallest_share, 1e-12),  # a row a parameter, in every component
        LEAST_WORK / start.row_cost,
    )
    sizes, size = [], min(source.mass.positive_rows // _GROWTH, source.max_sample())
    while size >= least:
        sizes.append(size)
        size //= _GROWTH
    return sizes


def _samples(source: Source, sizes: list[int], rng: np.random.Generator) -> Iterator[Source]:
    """Smallest first. The others are nested, and drawn only if the first proves useful."""
    if not sizes:
        return
    yield RowSource.sample_of(source, sizes[-1], rng)
    nested = [source]
    for size in sizes[:-1]:
        nested.append(RowSource.sample_of(nested[-1], size, rng))
    yield from nested[:0:-1]


def _enter(
    stepper: HybridStepper, objective: MixtureObjective, last: _Stage | None, start: Mixture
) -> tuple[MixtureIterate, bool]:
    """The first iterate on new data, and whether the last stage's gain holds on it."""
    stepper.switch_to(objective)
    if last is None:
        return objective.at(start), True
    current = objective.at(last.end.mixture)
    keeps_half = current.value <= (last.start.value + last.end.value) / 2
    # Costs on different samples differ by chance. A gradient no larger than sampling
    # explains also clears the stage, and saves the pass that would settle it.
    if keeps_half or em_gain(current) <= 2 * last.sampling_error:
        return current, True
    before = objective.at(last.start.mixture)
    if current.value <= before.value:
        return current, True
    stepper.restart()
    return before, False


def approach(
    stepper: HybridStepper,
    full: MixtureObjective,
    start: Mixture,
    tol: float,
    max_iter: int,
    rng: np.random.Generator,
) -> MixtureIterate:
    """An iterate on the full data, reached through samples where their gains hold."""
    parameters = start.n_parameters
    last: _Stage | None = None
    for sample in _samples(full.source, _sizes(full.source, start, parameters), rng):
        error = parameters / (2 * sample.n_rows)
        try:
            first, held = _enter(stepper, full.on(sample), last, start)
            if not held:
                start, last = first.mixture, None
                break
            rule = GainRule(max(tol, _TOLERANCE * error), stepper, max_iter)
            end = drive(stepper, first, rule, max_iter).iterate
        except CollapseError:  # perhaps for want of rows
            stepper.restart()
            break
        last = _Stage(first, end, error)
        if not stepper.solver_steps and em_gain(end) < tol:
            break  # EM converges at once, and will on the full data
    return _enter(stepper, full, last, start)[0]
