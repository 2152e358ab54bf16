"""The last leg of a run: the chosen solver, on growing samples and then on all rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._rows import LEAST_WORK
from ...solvers import LBFGS, SGD, ConjugateGradient, Solver, Status, TrustRegion
from ...solvers._toolkit import Rule, Stepper, drive
from ..model import DegenerateError, Mixture, MixtureIterate, MixtureObjective
from ._sampler import Sampler
from ._sgd import StochasticStepper
from ._steppers import EMStepper, GainRule, HybridStepper, em_gain

_HELPED_BY_EM: dict[str, Solver] = {
    "lbfgs": LBFGS(),
    "cg": ConjugateGradient(),
    "trust-region": TrustRegion(),
}


class Run(NamedTuple):
    """Where a run stands. `lower_bounds` has an entry for each iteration."""

    end: MixtureIterate
    lower_bounds: list[float]
    status: Status | None

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)


#: Called after each iteration. It may raise StopIteration.
Observer = Callable[[Run], object]


def vectors_remembered(solver: str | Solver) -> int:
    options = _HELPED_BY_EM.get(solver) if isinstance(solver, str) else solver
    return 2 * options.memory if isinstance(options, LBFGS) else 0


def finite(iterate: MixtureIterate) -> MixtureIterate:
    if not np.isfinite(iterate.value):
        raise DegenerateError("The likelihood overflows. Rescale the data or the start.")
    return iterate


def _positive_definite(end: MixtureIterate) -> MixtureIterate:
    """Only the M-step adds jitter to collinear covariances, so take one if other steps left any."""
    collinear = end.objective.penalty.on(finite(end).mixture).is_collinear()
    return finite(end.em_step()) if collinear else end


def iterate(
    stepper: Stepper[MixtureIterate],
    first: MixtureIterate,
    rule: Rule[MixtureIterate],
    max_iter: int,
    observe: Observer,
) -> Run:
    bounds: list[float] = []

    def record(nit: int, current: MixtureIterate) -> None:
        bounds.append(current.lower_bound())
        observe(Run(current, bounds, None))

    end, status, _ = drive(stepper, finite(first), rule, max_iter, record)
    return Run(finite(end), bounds, status)


def _stage_sizes(sampler: Sampler, start: Mixture, fitted_rows: int) -> list[int]:
    """Smallest first. The largest is bounded, so memory does not grow with the data."""
    source, tuning, weights = sampler.source, sampler.config.tuning, start.weights
    rarest = len(weights) * weights[weights * source.mass.rows > 0.5].min(initial=1)
    rows_per_parameter = max(2 * tuning.parameter_rows, 1 / rarest)
    least = max(
        rows_per_parameter * start.n_parameters, LEAST_WORK / start.row_cost, fitted_rows + 1
    )
    sizes, size = [], min(source.mass.positive_rows // tuning.stage_growth, source.max_sample())
    while size >= least:
        sizes.append(size)
        size //= tuning.stage_growth
    return sizes[::-1]


def _on_samples(
    stepper: HybridStepper,
    full: MixtureObjective,
    start: Mixture,
    sampler: Sampler,
    fitted_rows: int,
) -> MixtureIterate:
    """An iterate on all rows, reached by converging on ever larger samples.

    If the samples have led to a point that is worse on all rows than the start, that is undone.
    """
    config, mixture, error = sampler.config, start, np.inf
    for size in _stage_sizes(sampler, start, fitted_rows):
        stepper.switch_to(full.on(sampler.draw(size)))
        error = start.n_parameters / (2 * size)  # what its optimum is expected to lose on all rows
        rule = GainRule(max(config.tol, config.tuning.stage_tol * error), stepper)
        try:
            end = drive(stepper, stepper.objective.at(mixture), rule, config.max_iter).iterate
        except DegenerateError:  # perhaps for want of rows
            stepper.restart()
            break
        finally:
            stepper.switch_to(full)
        mixture, remaining = end.mixture, em_gain(end)
        del end  # and with it the sample, before the next is drawn
        if not stepper.solver_steps and remaining < config.tol:
            break  # EM converges at once, and will on all rows
    current = full.at(mixture)
    # A gradient no larger than sampling explains saves the pass that would compare the two.
    if mixture is start or em_gain(current) <= 2 * error:
        return current
    if current.value <= (before := full.at(start)).value:
        return current
    stepper.restart()
    return before


def _by_sgd(
    options: SGD, full: MixtureObjective, start: Mixture, sampler: Sampler, observe: Observer
) -> Run:
    stepper, config = StochasticStepper(options, full, start, sampler), sampler.config
    first, rule = stepper.objective.at(start), GainRule(0, stepper)
    last, bounds, status = iterate(stepper, first, rule, stepper.rounds, observe)
    end = _positive_definite(full.at(last.mixture))
    end.em_update()  # which raises if a component has collapsed; SGD only ever approaches that
    if status is not Status.CALLBACK:
        close = end.jittered or em_gain(end) < max(config.tol, config.tuning.sgd_tol)
        status = Status.CONVERGED if close else Status.SCHEDULE_ENDED
    return Run(end, bounds, status)


def converge(
    full: MixtureObjective, start: Mixture, sampler: Sampler, fitted_rows: int, observe: Observer
) -> Run:
    """`start` already fits a sample of `fitted_rows` rows, so smaller ones have nothing to add."""
    config, solver = (
        sampler.config,
        SGD() if sampler.config.solver == "sgd" else sampler.config.solver,
    )
    if isinstance(solver, SGD):
        return _by_sgd(solver, full, start, sampler, observe)
    stepper: Stepper[MixtureIterate]
    if isinstance(solver, str) and solver in _HELPED_BY_EM:
        stepper = HybridStepper(full, _HELPED_BY_EM[solver], config.tol, config.tuning)
        first = _on_samples(stepper, full, start, sampler, fitted_rows)
    else:
        stepper = solver._stepper(full) if isinstance(solver, Solver) else EMStepper(full)
        first = full.at(start)
    end, bounds, status = iterate(
        stepper, first, GainRule(config.tol, stepper), config.max_iter, observe
    )
    # A run that was cut short while it was still plain EM has converged if scikit-learn's has.
    only_em = (
        isinstance(stepper, HybridStepper)
        and not stepper.solver_steps
        and stepper.last_em_gain < config.tol
    )
    if only_em and status is Status.MAX_ITERATIONS:
        status = Status.CONVERGED
    return Run(_positive_definite(end), bounds, status)
