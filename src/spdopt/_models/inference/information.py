"""How sure a fit is: the observed information, and the sandwich.

Each is found by central differences along a basis of the tangent space. So all that it needs is the
cost's gradient and the rows' log densities, under any constraint and with missing entries alike.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import qr

from ..._rows import Batch, ChunkTask, slices
from ..._typing import Array
from ..fixed import Fixed
from ..mixture import Mixture
from ..objective.chart import MixtureChart
from ..objective.objective import MixtureObjective
from ..passes.density import Density, Purpose

#: The information matrix takes two passes for each parameter.
MOST_PARAMETERS = 2000
_MOST_ENTRIES = 2**26  # in the models that are differenced, all together
_STEP = 1e-4  # relative
_TABLE_ENTRIES = 2**20
_FLATTEST = 1e-6  # eigenvalue of the information, beside that of rows whose components are known
# What a Newton step may still gain in log-likelihood: this, or this share of what chance gives.
_REMAINING, _REMAINING_SHARE = 0.25, 0.1
_RIDGE_SHARE = 0.5  # of some variance, from which a covariance is held up by its ridge alone


def _outer_products(
    pairs: list[tuple[Density, Density]],
    has_missing: bool,
    rows: Array,
    weights: Array | None,
    labels: Array | None,
) -> Array:
    """The sum over rows of g g^T, for the change g of the row's log density between the densities
    of each pair."""
    weights, p = np.ones(len(rows)) if weights is None else weights, len(pairs)
    counted, total = np.flatnonzero(weights > 0), np.zeros((p, p))
    for part in slices(len(counted), max(_TABLE_ENTRIES // p, 256)):
        some = Batch(rows, weights, labels).only(counted[part])
        purpose = Purpose(has_missing, len(some.rows), with_tables=True)
        ends = np.empty((2, p, len(some.rows)))
        for j, pair in enumerate(pairs):
            for density, out in zip(pair, ends[:, j], strict=True):
                density.kernel(purpose).predict(some.rows, log_density=out, known=some.labels)
        changes = ends[0] - ends[1]
        total += (changes * some.weights) @ changes.T
    return total


def _check_size(mixture: Mixture, p: int) -> None:
    if p > MOST_PARAMETERS or 4 * p * mixture.factors.size > _MOST_ENTRIES:
        raise ValueError(
            f"The model is too large for standard errors: its information matrix would be {p:,} by "
            f"{p:,}. Use fewer columns or components or a simpler covariance_type; or refit with "
            "bootstrap counts as sample_weight."
        )


def _irregular(cause: str) -> ValueError:
    return ValueError(f"The fit is not at a regular optimum, so it has no standard errors: {cause}")


def _check_interior(objective: MixtureObjective, mixture: Mixture) -> None:
    n_rows = objective.source.mass.rows
    rows = n_rows * mixture.shares
    held = objective.fixed.weights.all() if objective.fixed else False
    if rows.min() < 0.5 and not held:
        raise _irregular(f"component {rows.argmin()} is empty. Use fewer components.")
    if mixture.density().background is not None and n_rows - rows.sum() < 0.01:
        raise _irregular("the background is empty. Fit without it.")
    ridge = mixture.ellipsoids.whitened_ridge(objective.penalty.reg_covar)
    ridges = mixture.structure.diagonal(ridge).max(axis=1)
    ridges *= ~objective.fixed.covariances if objective.fixed else True
    if ridges.max() > _RIDGE_SHARE:
        raise _irregular(
            f"in some direction, covariance {ridges.argmax()} has little width but what reg_covar "
            "or resolution gives it. Drop constant and copied columns, or use fewer components."
        )


def variances_of(
    objective: MixtureObjective,
    mixture: Mixture,
    estimates: Callable[[Mixture], Array],
    sandwich: bool,
) -> Array:
    """The variance of each entry of ``estimates(mixture)``, which minimises the objective."""
    fixed, total = objective.fixed, objective.total
    p = mixture.n_free_parameters(fixed)
    p -= mixture.emissions.n_undetermined + mixture.latent.n_undetermined
    _check_size(mixture, p)
    _check_interior(objective, mixture)
    if not p:
        return 0 * estimates(mixture)
    chart = MixtureChart(
        mixture, 0.0, fixed or Fixed.nothing(mixture.structure, len(mixture.means))
    )
    gradient = objective.evaluate(chart).gradient
    draws = np.random.default_rng(0).standard_normal((p + 8, len(gradient)))
    basis = qr(np.array([*map(chart.project, draws)]).T, mode="economic", pivoting=True)[0].T[:p]
    hessian, slopes, pairs, steps = np.empty((p, p)), [], [], np.empty(p)
    for j, direction in enumerate(basis):
        steps[j] = step = _STEP / max(chart.reach(direction), 1)
        ahead, behind = (objective.evaluate(chart.move(direction, s)[0]) for s in (step, -step))
        hessian[j] = basis @ (ahead.gradient - behind.gradient) / (2 * step)
        slopes.append((estimates(ahead.mixture) - estimates(behind.mixture)) / (2 * step))
        pairs.append((ahead.density, behind.density))
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    forces = axes.T @ (basis @ gradient)
    remaining = total / 2 * (forces**2 / np.maximum(np.abs(values), _FLATTEST)).sum()
    if not remaining < max(_REMAINING, _REMAINING_SHARE * p / 2):
        raise _irregular(
            f"its log-likelihood on these rows could still rise by about {remaining:.3g}. Pass the "
            "rows, weights and labels that it was fitted to, and fit with a smaller tol."
        )
    if not values[0] > _FLATTEST:
        raise _irregular(
            "the likelihood is flat or bends upwards in some direction. Two components may be "
            "alike, or the rows may not determine some parameter."
        )
    influence = axes / values @ (axes.T @ np.array(slopes))
    if not sandwich:
        return np.asarray((np.array(slopes) * influence).sum(axis=0) / total)
    add_up = partial(_outer_products, pairs, objective.source.has_missing)
    outer = objective.source.total(ChunkTask(add_up, p * (mixture.row_cost + p)))
    outer /= 4 * np.outer(steps, steps)
    return np.asarray((influence * (outer @ influence)).sum(axis=0) / total**2)
