"""What a user should hear about a model, before the fit and after it."""

from math import prod

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core import JITTER, Pass
from .._memory import memory_limit
from .._rows import PairCount, Source
from .._typing import Array
from .._warnings import warn
from ..solvers import SGD, Status
from .fitting import (
    BayesianPrior,
    FitConfig,
    FitResult,
    Redundancy,
    check_enough_rows,
    vectors_remembered,
)
from .model import (
    Background,
    Factors,
    Mixture,
    MixtureIterate,
    effective_rows,
    examined_rows,
    find_steps,
    rounding_variances,
)

DEFAULT_REG_COVAR = 1e-6
_EMPTY = 0.1  # of a row
# The divergence of means 0.1 deviations apart, or of variances 15% apart. The random steps of SGD
# hold twins further apart.
_TWINS, _SGD_TWINS = 5e-3, 4e-2


def _named(names: object, column: int) -> str:
    return repr(str(names[column]) if isinstance(names, np.ndarray) else int(column))


def check_size(config: FitConfig, source: Source) -> None:
    """Refuse a fit that cannot fit in memory."""
    structure, K, d = config.structure, config.n_components, source.n_features
    size, own = (
        prod(structure.matrix_shape(d)),
        config.part.n_parameters(K, d) if config.part else 0,
    )
    model = 8 * (K * (1 + d) + structure.n_matrices(K) * size + own)
    sums = model if isinstance(config.part, Factors) else 8 * K * (1 + d + size)
    needed = model * (16 + vectors_remembered(config.solver)) + 3 * source.n_threads * sums
    if needed < 2**28:
        return
    limit = memory_limit()
    if needed > limit:
        raise MemoryError(
            f"A fit of {K} components with {d} features and covariance_type={structure.name!r} "
            f"needs about {needed / 2**30:,.1f} GiB, and the limit here is {limit / 2**30:,.1f} "
            "GiB. Use fewer features or components, or covariance_type='diag'."
        )


def check_weights_are_counts(source: Source, user: str) -> None:
    """`user` takes the total weight for the number of rows, which normalised weights belie."""
    mass = source.mass
    if mass.integral or np.isclose(mass.total, mass.positive_rows):
        return
    light = mass.largest < 0.5 or mass.total < 2
    if light or np.isclose(mass.total * find_steps(examined_rows(source)).prod(), 1, rtol=1e-3):
        kind = "are normalised" if light else "look like a histogram's density"
        warn(
            f"The weights {kind}: sample_weight sums to {mass.total:.3g}, and {user} takes that "
            f"for the number of observations. Scale the weights to sum to that number, as by "
            "sample_weight * n / sample_weight.sum(); for a histogram, pass its counts."
        )


def _check_observed(source: Source, names: object, correlated: bool) -> None:
    """Every column must be observed, and should be observed with every other."""
    task, d = PairCount(source.n_features**2), source.n_features
    seen = task.bind()(examined_rows(source), None, None)
    if not (seen if correlated else seen.diagonal()).all():
        seen = source.total(task)
    if not seen.diagonal().all():
        name = _named(names, int(seen.diagonal().argmin()))
        raise ValueError(
            f"Column {name} of X has no observed entry. Drop it; or in a stream, begin with rows "
            "that have some."
        )
    if correlated and not seen.all():
        i, j = divmod(int(seen.argmin()), d)
        others = int(np.count_nonzero(seen == 0)) // 2 - 1
        warn(
            f"Columns {_named(names, i)} and {_named(names, j)} of X are never observed together"
            f"{f', nor are {others} other pairs' * (others > 0)}, so the data do not determine "
            "their covariance."
        )


def _check_volume(source: Source, names: object) -> None:
    if found := Redundancy.of(examined_rows(source)):
        for copy in np.setdiff1d(np.flatnonzero(found.slopes), found.informative)[:1]:
            warn(
                f"Column {_named(names, copy)} of X is a copy of another, so the rows fill no "
                "volume, and the background will take none of them. Drop that column."
            )


def check_rows(source: Source, config: FitConfig, names: object) -> None:
    """Before a fit. `names` are those of the columns, if they have any."""
    check_enough_rows(source, config.n_components)
    if source.has_missing:
        _check_observed(source, names, correlated=config.structure.is_square)
    if isinstance(config.part, Background) and config.structure.is_square:
        _check_volume(source, names)
    if isinstance(config.part, Factors) and config.part.shrinkage:
        check_weights_are_counts(source, "the shrinkage")
    elif config.prior is not None:
        check_weights_are_counts(source, "the prior")


def _swamped_columns(end: MixtureIterate, reg_covar: float) -> tuple[Array, bool]:
    """Columns that vary, but by less than reg_covar; and whether that is all that vary."""
    mixture, (counts, first, second) = end.mixture, end.moments
    total = counts.sum()
    if mixture.structure.diagonal(mixture.factors).min() ** 2 >= 10 * reg_covar:
        return np.empty(0, int), False
    F = mixture.factors.reshape(*mixture.factors.shape[:2], -1)
    # The rows' own variances cost d^3, so they are found only where the model's are suspect.
    modelled = (mixture.weights[:, None] * np.einsum("kij,kij->ki", F, F)).sum(axis=0)
    suspects = np.flatnonzero(modelled < 10 * reg_covar)
    if not len(suspects):
        return suspects, False
    F, means = F[:, suspects], mixture.means[:, suspects]
    pulled = F @ second if second.ndim == 3 else F * second[:, suspects, None]
    within, sums = (pulled * F).sum(axis=(0, 2)) / total, mixture.from_whitened(first)[:, suspects]
    mean = (counts @ means + sums.sum(axis=0)) / total
    offsets = means - mean
    variances = within + (offsets * (2 * sums + counts[:, None] * offsets)).sum(axis=0) / total
    varies = variances > 1e-12 * within + (1e-14 * mean) ** 2
    swamped = varies & (variances < reg_covar)
    return suspects[swamped], len(suspects) == first.shape[1] and bool((swamped == varies).all())


def _twins(mixture: Mixture, limit: float) -> tuple[int, int] | None:
    """Two components that hardly differ, if there are any."""
    structure, (K, d) = mixture.structure, mixture.means.shape
    distances = Pass(
        mixture.kernel, mixture.means, np.ascontiguousarray(mixture.whiten), np.zeros(K)
    )
    for start in range(0, K, 256):
        means = mixture.means[start : start + 256]
        scores = np.empty((len(means), K))  # minus half of each one's squared distance
        distances.predict(means, scores=scores)
        for near in np.flatnonzero(scores > -limit).tolist():
            i, j = divmod(start * K + near, K)
            if i < j:
                F, W = mixture.take([i]).factors, mixture.take([j]).whiten
                change = structure.square(structure.product(W, F)) - structure.identity(d)
                if (change**2).sum() / 4 < limit:
                    return i, j
    return None


def empty_components(end: MixtureIterate) -> Array:
    mass = end.objective.source.mass
    return np.flatnonzero(end.moments.counts < _EMPTY * mass.total / mass.rows)


def _wasted(result: FitResult) -> str | None:
    end, solver = result.run.end, result.problem.config.solver
    K, empty = len(end.mixture.means), empty_components(end)
    if len(empty):
        return f"{len(empty)} of the {K} components ended empty, such as {empty[0]}"
    limit = _SGD_TWINS if solver == "sgd" or isinstance(solver, SGD) else _TWINS
    twins = (
        _twins(end.mixture, limit) if K > 1 and not isinstance(end.mixture.part, Factors) else None
    )
    return twins and f"Components {twins[0]} and {twins[1]} ended all but identical"


def _on_few_rows(result: FitResult) -> str | None:
    """The complaint if a covariance rests on too few rows to be estimated."""
    end, fixed = result.run.end, result.problem.config.fixed
    structure, (K, d) = end.mixture.structure, end.mixture.means.shape
    rows = effective_rows(end.mixture, end.objective.source.mass.rows)
    # A single component has not picked its rows, so only a singular covariance counts.
    few = (rows > _EMPTY) & (rows < np.ceil(structure.singular_rows(d)) - 0.5 - (K == 1))
    few = np.flatnonzero(few & ~fixed.covariances if fixed else few)
    if not len(few):
        return None
    k = few[rows[few].argmin()]
    which = "The shared covariance" if structure.tied else f"The covariance of component {k}"
    types = "'diag' or 'spherical'" if structure.tied else "'tied', 'diag' or 'spherical'"
    part = end.mixture.part
    prior = "covars_prior" if part and part.needs_order else "prior='pooled'"
    remedies = ["fewer components"] * (K > 1) + [
        "more rows" if isinstance(part, Factors) else prior
    ]
    remedies += [f"covariance_type={types}"] * (structure.is_square and d > 2)
    return (
        f"{which} is pinned to about {rows[k]:.0f} row(s), too few for {d} column(s)"
        f"{f', and so are {len(few) - 1} more of the {K}' * (len(few) > 1)}. That inflates the "
        f"likelihood, and new rows may score far lower. Use {', or '.join(remedies)}."
        + " If those rows are outliers, drop them."
        * (K > 1)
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


def _on_one_value(result: FitResult, names: object) -> str | None:
    """The complaint if a component has no width in a column in which the data have some."""
    problem, mixture = result.problem, result.run.end.mixture
    structure, weights, reg_covar = mixture.structure, mixture.weights, problem.config.reg_covar
    # Variances given the earlier columns, so that a component on a slanted plane counts too.
    variances = structure.diagonal(mixture.factors) ** 2
    if isinstance(mixture.part, Factors):
        variances = variances + np.square(mixture.part.loadings).sum(axis=1)
    spread = variances.max(axis=0) + mixture.means.var(axis=0)
    if (variances > spread / 20).all():  # which spares looking for the steps
        return None
    rounding = rounding_variances(problem.steps)
    least = np.maximum(rounding / 4, 1.1 * reg_covar * (reg_covar <= DEFAULT_REG_COVAR))
    pinned = (variances < least) & (weights > _EMPTY / problem.source.mass.rows)[:, None]
    if problem.config.fixed:
        pinned &= ~problem.config.fixed.covariances[:, None]
    if pinned.any():  # but not where all rows are, as in a constant or copied column
        pinned &= _overall_variances(mixture) > least + 10 * reg_covar
    if not pinned.any():
        return None
    k, j = np.argwhere(pinned)[0]
    if rounding[j] > reg_covar:
        cause = f"whose values are rounded to steps of {problem.steps[j]:.3g}"
        advice = "Pass resolution='auto' to allow for the rounding."
    else:
        cause, advice = (
            "in which only reg_covar gives it any width",
            "Give resolution the least difference that matters in that column.",
        )
    others = int(pinned.any(axis=1).sum()) - 1
    return (
        f"Component {k} is pinned to one value of column {_named(names, j)}, {cause}"
        f"{f'; {others} more are pinned like it' * (others > 0)}. That inflates the likelihood, "
        f"and may distort the clusters. {advice}"
    )


def warn_of_swamping(columns: Array, every: bool, reg_covar: float, names: object) -> None:
    if len(columns) and (every or reg_covar <= DEFAULT_REG_COVAR):  # more may be deliberate
        warn(
            f"reg_covar={reg_covar:g} swamps the variance of {len(columns)} column(s) of X, such "
            f"as column {_named(names, columns[0])}, so the fit can hardly see them. Rescale the "
            "data, or lower reg_covar."
        )


def warn_of_ridge(result: FitResult, names: object) -> bool:
    """Returns whether reg_covar swamps all columns."""
    reg_covar, source = result.problem.config.reg_covar, result.problem.source
    columns, every = _swamped_columns(result.run.end, reg_covar)
    if len(columns) and source.has_missing:  # whose expectations vary even in a constant column
        rows = examined_rows(source)[:, columns]
        columns = columns[np.fmin.reduce(rows) < np.fmax.reduce(rows)]
    warn_of_swamping(columns, every, reg_covar, names)
    if result.run.end.jittered:
        warn(
            "Some columns are collinear within a component, at a scale at which reg_covar is lost "
            f"to rounding. To keep that covariance positive definite, {JITTER:g} times each "
            "variance was added to its diagonal. Drop redundant columns, or rescale the data."
        )
    return bool(len(columns)) and every


def warn_about(result: FitResult, names: object, limit: str = "max_iter") -> None:
    """After a fit. `limit` is the estimator's name for its most iterations."""
    run, config, swamped = result.run, result.problem.config, warn_of_ridge(result, names)
    if not config.max_iter or run.status is Status.CALLBACK:
        return
    has_spares = isinstance(config.prior, BayesianPrior) or config.prior == "shrink"
    if not run.converged:
        advice = f"Raise {limit} or tol, or check for degenerate data."
        if run.status is Status.SCHEDULE_ENDED:
            advice = "Give SGD more epochs, or finish with warm_start=True and solver='lbfgs'."
        warn(f"Best performing initialization did not converge. {advice}", ConvergenceWarning)
    elif not (swamped or has_spares) and (wasted := _wasted(result)):
        advice = "try another start, or search='thorough'"
        if result.problem.source.n_labels:
            advice = "give each component some labelled rows, or leave it some without a label"
        warn(
            f"{wasted}. X may have fewer distinct rows or clusters than n_components; otherwise "
            f"{advice}.",
            ConvergenceWarning,
        )
    if config.prior in (None, "remainder") and not swamped:
        pinned = _on_few_rows(result) or (config.n_components > 1 and _on_one_value(result, names))
        if pinned:
            warn(pinned)
