"""What a user should hear about a model, before the fit and after it."""

from collections.abc import Sequence
from math import prod

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core import FLOOR
from .._memory import memory_limit
from .._rows import PairCount, RowSource, Source
from .._typing import Array
from .._warnings import warn
from ..solvers import Status
from .fitting import Run
from .model import Density, Mixture, MixtureIterate, Structure

DEFAULT_REG_COVAR = 1e-6
_EMPTY = 0.1  # of a row
# The divergence of means 0.1 deviations apart, or of variances 15% apart. The noise of SGD holds
# twins further apart.
_TWINS, _NOISY_TWINS = 5e-3, 4e-2


def check_size(structure: Structure, K: int, d: int, remembered: int, n_threads: int) -> None:
    """Refuse a fit that cannot fit in memory. `remembered` counts the solver's vectors."""
    moments = 8 * K * (1 + d + prod(structure.matrix_shape(d)))
    needed = moments * (16 + 3 * n_threads + remembered)
    if needed < 2**28:
        return
    limit = memory_limit()
    if needed > limit:
        raise MemoryError(
            f"A fit of {K} components with {d} features and covariance_type={structure.name!r} "
            f"needs about {needed / 2**30:,.1f} GiB, and the limit here is {limit / 2**30:,.1f} "
            "GiB. Use fewer features or components, or covariance_type='diag'."
        )


def _swamped_columns(end: MixtureIterate) -> tuple[Array, bool]:
    """Columns that vary, but by less than reg_covar; and whether that is all that vary."""
    mixture, (counts, first, second), total = end.mixture, end.moments, end.objective.total
    F, reg_covar = mixture.factors, end.objective.penalty.reg_covar
    F = F.reshape(*F.shape[:2], -1)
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
    distances = Density(mixture.means, mixture.whiten, np.zeros(K))
    for start in range(0, K, 256):  # of each mean from each component, squared and halved
        halves = -distances.predict(RowSource(mixture.means[start : start + 256]), "scores")
        for i, j in np.argwhere(halves < limit) + np.array([start, 0]):
            if i < j:
                F, W = mixture.take([i]).factors, mixture.take([j]).whiten
                change = structure.square(structure.product(W, F)) - structure.identity(d)
                if (change**2).sum() / 4 < limit:
                    return i, j
    return None


def _wasted(run: Run) -> str | None:
    end, limit = run.end, _NOISY_TWINS if run.noisy else _TWINS
    mass, counts = end.objective.source.mass, end.moments.counts
    empty = np.flatnonzero(counts < _EMPTY * mass.total / mass.rows)
    if len(empty):
        return f"{len(empty)} of the {len(counts)} components ended empty, such as {empty[0]}"
    twins = _twins(end.mixture, limit) if len(counts) > 1 else None
    return twins and f"Components {twins[0]} and {twins[1]} ended all but identical"


def check_columns(source: Source, names: Sequence[object], correlated: bool) -> None:
    """For rows with holes: every column must be seen, and should be seen with every other."""
    task, d = PairCount(source.n_features**2), source.n_features
    seen = task.bind()(source.draw(min(4096, source.max_sample()), np.random.default_rng(0)), None)
    if not (seen if correlated else seen.diagonal()).all():
        seen = source.total(task)
    if not seen.diagonal().all():
        name = names[int(seen.diagonal().argmin())]
        raise ValueError(f"Column {name!r} of X has no observed entry. Drop it.")
    if correlated and not seen.all():
        i, j = divmod(int(seen.argmin()), d)
        others = int(np.count_nonzero(seen == 0)) // 2 - 1
        warn(
            f"Columns {names[i]!r} and {names[j]!r} of X are never observed together"
            f"{f', nor are {others} other pairs' * (others > 0)}, so the data do not determine "
            "their covariance."
        )


def warn_about(run: Run, iterated: bool, spares: bool = False) -> None:
    reg_covar = run.end.objective.penalty.reg_covar
    columns, every = _swamped_columns(run.end)
    swamped = len(columns) and (every or reg_covar <= DEFAULT_REG_COVAR)  # more may be deliberate
    if swamped:
        warn(
            f"reg_covar={reg_covar:g} swamps the variance of {len(columns)} column(s) of X, such "
            f"as column {columns[0]}, so the fit can hardly see them. Rescale the data, or lower "
            "reg_covar."
        )
    if run.end.floored:
        warn(
            "Some columns are collinear within a component, at a scale at which reg_covar is lost "
            f"to rounding. To keep that covariance positive definite, {FLOOR:g} times each "
            "variance was added to its diagonal. Drop redundant columns, or rescale the data."
        )
    if iterated and not run.converged and run.status is not Status.CALLBACK:
        advice = "Raise max_iter or tol, or check for degenerate data."
        if run.status is Status.SCHEDULE_ENDED:
            advice = "Give SGD more epochs, or finish with warm_start=True and solver='lbfgs'."
        warn(f"Best performing initialization did not converge. {advice}", ConvergenceWarning)
    elif (
        iterated
        and run.converged
        and not (spares or (swamped and every))
        and (wasted := _wasted(run))
    ):
        warn(
            f"{wasted}. X may have fewer distinct rows or clusters than n_components; otherwise "
            "try another start, or search='thorough'.",
            ConvergenceWarning,
        )
