"""What a user should hear before a fit."""

from functools import partial
from math import prod

import numpy as np

from .._fitting.converge.converge import vectors_remembered
from .._fitting.problems.redundant import Redundancy
from .._memory import memory_limit
from .._models.covariance import Structure
from .._models.mixture import Families
from .._models.rounding import examined_rows, find_steps
from .._rows import ChunkTask, Source, count_observed
from .._typing import Array
from .._warnings import warn
from ..solvers import Solver
from .columns import named


def check_size(
    families: Families, structure: Structure, K: int, solver: str | Solver, source: Source
) -> None:
    """Refuse a fit that cannot fit in memory."""
    d = source.n_features
    further = max(families.n_parameters(structure, K, d) - structure.n_parameters(K, d), K)
    model = K * d + structure.n_matrices(K) * prod(structure.matrix_shape(d)) + further
    sums = families.emissions.pass_entries(structure, K, d)
    needed = 8 * (model * (16 + vectors_remembered(solver)) + 3 * source.n_threads * sums)
    if needed > 2**28 and needed > (limit := memory_limit()):
        other = ", or covariance_type='diag'" if structure.is_square else ""
        raise MemoryError(
            f"A fit of {K} components with {d} features and covariance_type={structure.name!r} "
            f"needs about {needed / 2**30:,.1f} GiB, and the limit here is {limit / 2**30:,.1f} "
            f"GiB. Use fewer features or components{other}."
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


def check_observed(source: Source, names: Array | None, correlated: bool) -> None:
    """Every column must be observed, and should be observed with every other."""
    d = source.n_features
    count = partial(count_observed, correlated)
    seen = count(examined_rows(source), None, None)
    if not seen.all():
        seen = source.total(ChunkTask(count, d * d if correlated else d))
    if not (alone := seen.diagonal() if correlated else seen).all():
        name = named(names, int(alone.argmin()))
        raise ValueError(
            f"Column {name} of X has no observed entry. Drop it; or in a stream, begin with rows "
            "that have some."
        )
    if not seen.all():
        i, j = divmod(int(seen.argmin()), d)
        others = int(np.count_nonzero(seen == 0)) // 2 - 1
        more = f", nor are {others} other pairs" if others else ""
        warn(
            f"Columns {named(names, i)} and {named(names, j)} of X are never observed together"
            f"{more}, so the data do not determine their covariance."
        )


def check_volume(source: Source, names: Array | None) -> None:
    """For a background beside correlated columns."""
    if found := Redundancy.of(source):
        for copy in np.setdiff1d(np.flatnonzero(found.slopes), found.informative)[:1]:
            warn(
                f"Column {named(names, copy)} of X is a copy of another, so the rows fill no "
                "volume, and the background will take none of them. Drop that column."
            )
