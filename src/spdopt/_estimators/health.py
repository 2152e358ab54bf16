"""What a user should hear about a fitted model."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core import JITTER, Pass
from .._fitting.fit import FitResult
from .._models.mixture import Mixture
from .._models.objective.objective import MixtureIterate
from .._models.objective.overfit import effective_rows
from .._models.rounding import examined_rows, rounding_variances
from .._rows import Source
from .._typing import Array
from .._warnings import warn
from ..solvers import SGD, Status
from .columns import named
from .options import DEFAULT_REG_COVAR

_EMPTY = 0.1  # of a row
# The divergence of means 0.1 deviations apart, or of variances 15% apart. The random steps of SGD
# hold twins further apart.
_TWINS, _SGD_TWINS = 5e-3, 4e-2


class Advice(NamedTuple):
    """An estimator's own words for the ways out."""

    max_iter: str = "max_iter"
    #: For a covariance that rests on too few rows.
    prior: str = "prior='pooled'"


def _twins(mixture: Mixture, limit: float) -> tuple[int, int] | None:
    """Two components that hardly differ, if there are any."""
    structure, (K, d), factors = mixture.structure, mixture.means.shape, mixture.factors
    whiten = np.ascontiguousarray(mixture.whiten)
    distances = Pass(mixture.ellipsoids.kernel, mixture.means, whiten, np.zeros(K))
    for start in range(0, K, 256):
        means = mixture.means[start : start + 256]
        scores = np.empty((len(means), K))  # minus half of each one's squared distance
        distances.predict(means, scores=scores)
        for near in np.flatnonzero(scores > -limit).tolist():
            i, j = divmod(start * K + near, K)
            if i < j and mixture.emissions.are_alike(i, j) and mixture.latent.are_alike(i, j):
                ratio = structure.product(whiten[j % len(whiten)], factors[i % len(factors)])
                if np.square(structure.square(ratio) - structure.identity(d)).sum() / 4 < limit:
                    return i, j
    return None


def empty_components(end: MixtureIterate) -> Array:
    mass = end.objective.source.mass
    return np.flatnonzero(end.sums.counts < _EMPTY * mass.total / mass.rows)


def _wasted(result: FitResult) -> str | None:
    end, solver = result.run.end, result.problem.config.solver
    K, empty = len(end.mixture.means), empty_components(end)
    if len(empty):
        return f"{len(empty)} of the {K} components ended empty, such as {empty[0]}"
    limit = _SGD_TWINS if solver == "sgd" or isinstance(solver, SGD) else _TWINS
    twins = _twins(end.mixture, limit) if K > 1 else None
    return twins and f"Components {twins[0]} and {twins[1]} ended all but identical"


def _on_few_rows(result: FitResult, advice: Advice) -> str | None:
    """The complaint if a covariance rests on too few rows to be estimated."""
    mixture, fixed = result.run.end.result, result.problem.config.fixed
    structure, (K, d) = mixture.structure, mixture.means.shape
    rows = effective_rows(mixture, result.problem.source.mass.rows)
    # A single component has not picked its rows, so only a singular covariance counts.
    enough = np.ceil(structure.singular_rows(d)) - (1.5 if K == 1 else 0.5)
    is_few = (rows > _EMPTY) & (rows < enough)
    few = np.flatnonzero(is_few & ~fixed.covariances if fixed else is_few)
    if not len(few):
        return None
    k = few[rows[few].argmin()]
    which = "The shared covariance" if structure.tied else f"The covariance of component {k}"
    remedies = ["fewer components", advice.prior] if K > 1 else [advice.prior]
    if structure.is_square and d > 2:
        types = "'diag' or 'spherical'" if structure.tied else "'tied', 'diag' or 'spherical'"
        remedies.append(f"covariance_type={types}")
    others = f", and so are {len(few) - 1} more of the {K}" if len(few) > 1 else ""
    outliers = " If those rows are outliers, drop them." if K > 1 else ""
    return (
        f"{which} is pinned to about {rows[k]:.0f} row(s), too few for {d} column(s){others}. That "
        f"inflates the likelihood, and new rows may score far lower. Use {', or '.join(remedies)}."
        f"{outliers}"
    )


def _overall_variances(mixture: Mixture) -> Array:
    """Of the whole mixture in each column, given the earlier ones."""
    structure, weights = mixture.structure, mixture.weights
    gaps = mixture.means - weights @ mixture.means
    within = mixture.factors if structure.tied else structure.combined(mixture.factors, weights)
    if within.ndim == 2:
        return within[0] ** 2 + weights @ gaps**2
    deviations = np.r_[within[0].T, gaps * np.sqrt(weights)[:, None]]
    return np.diagonal(np.linalg.qr(deviations, mode="r")) ** 2


def _on_one_value(result: FitResult, names: Array | None) -> str | None:
    """The complaint if a component has no width in a column in which the data have some."""
    problem, mixture = result.problem, result.run.end.result
    weights, variances = mixture.weights, mixture.emissions.variances()
    gaps = mixture.means - weights @ mixture.means
    if (20 * variances > variances.max(axis=0) + weights @ gaps**2).all():  # so spare the steps
        return None
    steps, reg_covar = problem.setting.steps, problem.config.reg_covar
    rounding = rounding_variances(steps)
    least = np.maximum(rounding / 4, 1.1 * reg_covar if reg_covar <= DEFAULT_REG_COVAR else 0)
    pinned = (variances < least) & (weights > _EMPTY / problem.source.mass.rows)[:, None]
    if problem.config.fixed:
        pinned &= ~problem.config.fixed.covariances[:, None]
    if pinned.any():  # but not where all rows are, as in a constant or copied column
        pinned &= _overall_variances(mixture) > least + 10 * reg_covar
    if not pinned.any():
        return None
    k, j = np.argwhere(pinned)[0]
    if rounding[j] > reg_covar:
        cause = f"whose values are rounded to steps of {steps[j]:.3g}"
        advice = "Pass resolution='auto' to allow for the rounding."
    else:
        cause = "in which only reg_covar gives it any width"
        advice = "Give resolution the least difference that matters in that column."
    count = int(pinned.any(axis=1).sum())
    others = f"; {count - 1} more are pinned like it" if count > 1 else ""
    return (
        f"Component {k} is pinned to one value of column {named(names, j)}, {cause}{others}. "
        f"That inflates the likelihood, and may distort the clusters. {advice}"
    )


def warn_of_swamping(source: Source, reg_covar: float, names: Array | None) -> bool:
    """Of columns that vary, but by less than reg_covar. Returns whether that is all that vary."""
    rows = examined_rows(source).astype(np.float64)
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    varies = high - low > 1e-14 * np.abs(high)
    swamped = varies.copy()
    swamped[varies] = np.nanvar(rows[:, varies], axis=0) < reg_covar
    is_every = bool(swamped.any() and (swamped == varies).all())
    if swamped.any() and (is_every or reg_covar <= DEFAULT_REG_COVAR):  # more may be deliberate
        warn(
            f"reg_covar={reg_covar:g} swamps the variance of {swamped.sum()} column(s) of X, such "
            f"as column {named(names, int(swamped.argmax()))}, so the fit can hardly see them. "
            "Rescale the data, or lower reg_covar."
        )
    return is_every


def warn_of_ridge(result: FitResult, names: Array | None) -> bool:
    """Returns whether reg_covar swamps all columns."""
    reg_covar, mixture = result.problem.config.reg_covar, result.run.end.mixture
    is_narrow = mixture.structure.diagonal(mixture.factors).min() ** 2 < 10 * reg_covar
    is_swamped = is_narrow and warn_of_swamping(result.problem.source, reg_covar, names)
    if result.run.end.jittered:
        warn(
            "Some columns are collinear within a component, at a scale at which reg_covar is lost "
            f"to rounding. To keep that covariance positive definite, {JITTER:g} times each "
            "variance was added to its diagonal. Drop redundant columns, or rescale the data."
        )
    return bool(is_swamped)


def warn_about(result: FitResult, names: Array | None, advice: Advice) -> None:
    (problem, run), is_swamped = result, warn_of_ridge(result, names)
    if not problem.config.max_iter or run.status is Status.CALLBACK:
        return
    if not run.converged:
        way = f"Raise {advice.max_iter} or tol, or check for degenerate data."
        if run.status is Status.SCHEDULE_ENDED:
            way = "Give SGD more epochs, or finish with warm_start=True and solver='lbfgs'."
        warn(f"Best performing initialization did not converge. {way}", ConvergenceWarning)
    elif not (is_swamped or problem.empties_components) and (wasted := _wasted(result)):
        way = "try another start, or search='thorough'"
        if problem.source.n_labels:
            way = "give each component some labelled rows, or leave it some without a label"
        warn(
            f"{wasted}. X may have fewer distinct rows or clusters than n_components; otherwise "
            f"{way}.",
            ConvergenceWarning,
        )
    may_be_pinned = (
        problem.may_collapse and run.end.mixture.emissions.can_collapse and not is_swamped
    )
    if may_be_pinned and (pinned := _on_few_rows(result, advice) or _on_one_value(result, names)):
        warn(pinned)


def warn_of_gross_rows(owner: str, count: float, to_keep: str) -> None:
    if count:
        warn(
            f"{owner} has about {count:.0f} gross row(s), far beyond all others, and the fit does "
            f"without them. If such values stand for missing ones, make them NaN; to keep them, "
            f"{to_keep}."
        )
