"""The last leg of a run: the chosen solver, on growing samples and then on all rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import ShortEM
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.errors import DegenerateError
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureIterate, MixtureObjective
from ..._rows import LEAST_WORK, RowSource
from ...solvers import LBFGS, SGD, ConjugateGradient, Solver, Status, TrustRegion
from ...solvers._toolkit import Rule, Stepper, drive
from ..sampler import Sampler
from ..start.starter import Start
from ..steps.short_em import advance, is_tiny
from ..steps.steppers import EMStepper, GainRule, HybridStepper, em_gain
from .sgd import StochasticStepper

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
    #: Of the solver's first iterate on all rows, and of each later one.
    costs: Sequence[float] = ()

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)


#: Called after each iteration. It may raise StopIteration.
Observer = Callable[[Run], object] | None


def vectors_remembered(solver: str | Solver) -> int:
    options = _HELPED_BY_EM.get(solver) if isinstance(solver, str) else solver
    return 2 * options.memory if isinstance(options, LBFGS) else 0


def finite(iterate: MixtureIterate) -> MixtureIterate:
    if not np.isfinite(iterate.value):
        raise DegenerateError("The likelihood overflows. Rescale the data or the start.")
    return iterate


def _positive_definite(end: MixtureIterate) -> MixtureIterate:
    """Only the M-step adds jitter to collinear covariances, so take one if other steps left any."""
    collinear = finite(end).mixture.ellipsoids.is_collinear()
    return finite(end.em_step()) if collinear else end


def iterate(
    stepper: Stepper[MixtureIterate],
    first: MixtureIterate,
    rule: Rule[MixtureIterate],
    max_iter: int,
    observe: Observer,
    earlier: Sequence[float] = (),
    bound_of: Callable[[MixtureIterate], float] = MixtureIterate.lower_bound,
) -> Run:
    """`earlier` has the lower bounds of the iterations that led to `first`."""
    bounds, costs = list(earlier), [first.value]

    def record(nit: int, current: MixtureIterate) -> None:
        bounds.append(bound_of(current))
        costs.append(current.value)
        if observe:
            observe(Run(current, bounds, None, costs))

    end, status, _ = drive(stepper, finite(first), rule, max_iter - len(bounds), record)
    return Run(finite(end), bounds, status, costs)


def sampling_error(mixture: Mixture, n_rows: float) -> float:
    """What the optimum of so many rows is expected to lose on each new one."""
    return mixture.n_parameters / (2 * n_rows)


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
        error = sampling_error(start, size)
        rule = GainRule(max(config.tol, config.tuning.error_share * error), stepper)
        try:
            end = drive(stepper, stepper.objective.at(mixture), rule, config.max_iter).iterate
        except DegenerateError:  # perhaps for want of rows
            stepper.restart()
            break
        finally:
            stepper.switch_to(full)
        mixture, remaining = end.result, em_gain(end)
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
    last, bounds, status, _ = iterate(stepper, first, rule, stepper.rounds, observe)
    end = _positive_definite(full.at(last.mixture))
    end.em_update()  # which raises if a component has collapsed; SGD only ever approaches that
    if status is not Status.CALLBACK:
        close = end.jittered or em_gain(end) < max(config.tol, config.tuning.sgd_tol)
        status = Status.CONVERGED if close else Status.SCHEDULE_ENDED
    return Run(end, bounds, status)


def _best_so_far(em: ShortEM, like: Mixture) -> Mixture:
    log_weights, means, factors = em.best()
    ellipsoids = Ellipsoids(like.structure, means, factors, jittered=em.jittered)
    return like.descended(ellipsoids, log_weights)


def _by_momentum(
    full: MixtureObjective, start: Start, steps: int, tol: float, observe: Observer
) -> Run:
    """Iterations of compiled EM with momentum, and then an exact pass."""
    mixture, config = start.mixture, start.sampler.config
    em, bounds, status = full.compiled_em(mixture, config.tuning.trial_window), list[float](), None
    em.aim(full.total, min(steps, config.max_iter), tol, -np.inf)
    while not (em.finished or status):
        new = advance(em, full, mixture.row_cost, config.tuning, 1 if observe else steps)
        if em.converged and em.steps > 1:  # the last pass only showed that the one before sufficed
            new.pop()
        bounds += map(mixture.latent.reported, new, new)
        try:
            if observe and new:
                observe(Run(full.at(_best_so_far(em, mixture)), bounds, None))
        except StopIteration:
            status = Status.CALLBACK
    end = finite(full.at(_best_so_far(em, mixture)))
    return Run(end, bounds, status or (Status.CONVERGED if em.converged else None))


def _by_hybrid(solver: Solver, full: MixtureObjective, start: Start, observe: Observer) -> Run:
    """First by whatever is cheapest for this size, and then by the solver with EM's help."""
    mixture, config, source = start.mixture, start.sampler.config, full.source
    tuning, stepper = config.tuning, HybridStepper(full, solver, config.tol, config.tuning)
    is_near = not (start.warm or config.given.any)  # a start of our own is at a rough optimum
    cheap, enough = tuning.cheap_steps_work, 0.0
    if is_near:
        cheap = min(tuning.cheap_steps * (source.n_rows * mixture.row_cost + LEAST_WORK), cheap)
    if config.auto_tol:
        enough = tuning.error_share * sampling_error(mixture, source.mass.rows)
    budget, has_momentum = full.counter.work + cheap, is_near and mixture.is_compiled
    is_rough = enough > np.exp(-tuning.trial_depth) and not start.needs_no_search
    if has_momentum and is_tiny(source, mixture.row_cost):
        steps = min(cheap // (source.mass.positive_rows * mixture.row_cost), tuning.momentum_steps)
        if not source.in_memory:
            full = full.on(RowSource.like(source, *source.weighted_rows()))
        run = _by_momentum(full, start, int(steps), config.tol / tuning.flatness, observe)
    elif has_momentum and is_rough and full.counter.is_costly():
        run = _by_momentum(full, start, config.max_iter, enough, observe)
    else:
        run = Run(_on_samples(stepper, full, mixture, start.sampler, start.fitted_rows), [], None)
    if run.status:
        return run
    first, earlier = run.end, run.lower_bounds
    rule = GainRule(config.tol, stepper, enough, 0 if earlier else budget, tuning.trial_window)
    end, bounds, status, costs = iterate(stepper, first, rule, config.max_iter, observe, earlier)
    # A run that was cut short while it was still plain EM has converged if scikit-learn's has.
    is_done = not stepper.solver_steps and stepper.last_em_gain < config.tol
    if is_done and status is Status.MAX_ITERATIONS:
        status = Status.CONVERGED
    return Run(_positive_definite(end), bounds, status, costs)


def converge(full: MixtureObjective, start: Start, observe: Observer) -> Run:
    config = start.sampler.config
    solver = SGD() if config.solver == "sgd" else config.solver
    if isinstance(solver, SGD):
        return _by_sgd(solver, full, start.mixture, start.sampler, observe)
    if isinstance(solver, str) and solver in _HELPED_BY_EM:
        return _by_hybrid(_HELPED_BY_EM[solver], full, start, observe)
    first = finite(full.at(start.mixture))
    if isinstance(solver, Solver) and first.grad_norm > 0:  # as it is not if nothing is free
        stepper = solver._stepper(full)
    else:
        stepper = EMStepper(full)
    run = iterate(stepper, first, GainRule(config.tol, stepper), config.max_iter, observe)
    return run._replace(end=_positive_definite(run.end))
