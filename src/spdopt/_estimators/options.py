"""Checking the parameters that estimators share, and which of them combine."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.config import FitConfig
from .._fitting.given import Given
from .._fitting.tuning import Tuning
from .._models.covariance import STRUCTURES, Structure
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.fixed import Fixed
from .._models.prior import MixturePrior
from .._models.rounding import check_steps
from .._typing import Array
from .._validation import as_finite, as_matrix, check_integer, check_option, check_real
from ..solvers import SGD, Solver
from .names import by_name, labels_of

#: An estimator's parameters, by `GaussianMixture`'s names. It need not have them all.
Options = Mapping[str, Any]

DEFAULT_REG_COVAR = 1e-6
SOLVERS = ("lbfgs", "cg", "trust-region", "sgd", "em")
#: The ways to fit: the solvers by name, SGD objects with "sgd", the other objects, and streams.
METHODS = (*SOLVERS, "a solver object", "partial_fit")
#: Those that go with `fixed`, labels, a background and constrained covariances.
BATCH_METHODS = ("lbfgs", "cg", "trust-region", "em", "a solver object")

_CHOICES: dict[str, Collection[str | None]] = {
    "init_params": ("auto", "split", "kmeans", "k-means++", "random", "random_from_data"),
    "missing": ("error", "marginalize"),
    "search": ("auto", "thorough", None),
}
_LEAST = {"n_components": 1, "max_iter": 0, "n_init": 1, "verbose_interval": 1}
_PRIORS = ("auto", "pooled", "shrink")
_STARTS = ("weights_init", "means_init", "precisions_init")


def refusal(what: str, method: str, supported: tuple[str, ...]) -> str:
    others = ", ".join(repr(each) for each in supported if each in SOLVERS)
    return f"{method} does not support {what}. Use fit with a batch solver: one of {others}."


def check_solver(what: str, solver: str | Solver, supported: tuple[str, ...]) -> None:
    name = "sgd" if isinstance(solver, SGD) else solver
    if (name if isinstance(name, str) else "a solver object") not in supported:
        raise ValueError(refusal(what, f"solver={solver!r}", supported))


def check_options(options: Options) -> None:
    for name, choices in _CHOICES.items():
        if name in options:
            check_option(name, options[name], choices)
    for name, least in _LEAST.items():
        check_integer(name, options.get(name, least), least)
    if not isinstance(options["solver"], Solver):
        check_option("solver", options["solver"], SOLVERS)
    prior, resolution = options.get("prior"), options.get("resolution")
    if not isinstance(prior, MixturePrior | None) and str(prior) not in _PRIORS:
        raise ValueError(
            f"prior must be None, 'pooled', 'shrink', 'auto' or a MixturePrior; got {prior!r}."
        )
    if isinstance(resolution, str) and resolution != "auto":
        raise ValueError(
            f"resolution must be None, 'auto', a step, or one for each column; got {resolution!r}."
        )
    if not isinstance(tol := options["tol"], str):
        check_real("tol", tol)
    elif tol != "auto":
        raise ValueError(f"tol must be 'auto' or a number of at least 0; got {tol!r}.")
    check_real("reg_covar", options["reg_covar"])
    if options.get("n_candidates") is not None:
        check_integer("n_candidates", options["n_candidates"], 1)
    if not isinstance(verbose := options.get("verbose", 0), bool | np.bool_):
        check_integer("verbose", verbose, 0)
    if not isinstance(warm := options.get("warm_start", False), bool | np.bool_):
        raise ValueError(f"warm_start must be True or False; got {warm!r}.")
    if (callback := options.get("callback")) is not None and not callable(callback):
        raise ValueError(f"callback must be a callable or None; got {callback!r}.")


def as_config(options: Options, d: int, **own: Any) -> FitConfig:
    """From checked parameters, and the fields that an estimator sets itself."""
    found = {each.name: options[each.name] for each in fields(FitConfig) if each.name in options}
    steps, is_auto = options.get("resolution"), isinstance(options["tol"], str)
    found["resolution"] = steps if isinstance(steps, str | None) else check_steps(steps, d)
    found["auto_tol"], found["tol"] = is_auto, Tuning.precise_tol if is_auto else options["tol"]
    return FitConfig(STRUCTURES[options["covariance_type"]], **found | own)


def as_given(options: Options, fixed: Fixed | None, d: int) -> Given:
    structure, K = STRUCTURES[options["covariance_type"]], options["n_components"]
    weights, means, precisions = (options.get(name) for name in _STARTS)
    given = Given(
        None if weights is None else check_weights(weights, K),
        None if means is None else as_finite("means_init", means, (K, d)),
        None if precisions is None else structure.check_precisions(precisions, K, d),
    )
    for name, mask, start in zip(Fixed._fields, fixed or (), _STARTS, strict=False):
        if mask.any() and options.get(start) is None:
            raise ValueError(f"fixed holds {name} at their given values, so it needs {start}.")
    if fixed and fixed.covariances.any() and (upper := given.precisions_cholesky) is not None:
        check_constraint("precisions_init", Ellipsoids.viewing(structure, np.zeros((K, d)), upper))
    return given


def check_constraint(name: str, given: Ellipsoids) -> None:
    """For covariances that the user gave, and that no fit will change."""
    structure = given.structure
    if structure.is_constrained:
        nearest = given.constrained(np.ones(len(given.means)))
        ratios = structure.square(structure.product(given.whiten, nearest.factors))
        if not (gap := np.abs(ratios - structure.identity(ratios.shape[1])).max()) < 1e-4:
            raise ValueError(
                f"{name} does not obey the constraint of covariance_type={structure.name!r}: the "
                f"nearest covariances that do differ by {gap:.2g} of their size."
            )


def as_fixed(fixed: object, structure: Structure, K: int, matrices: str) -> Fixed | None:
    """From the estimator's `fixed`. `matrices` is its own word for the covariances."""
    if fixed is None:
        return None
    names = [fixed] if isinstance(fixed, str) else fixed
    if not isinstance(names, Mapping | list | tuple | set | frozenset):
        raise ValueError(f"fixed must be None, a name, names or a dictionary; got {fixed!r}.")
    masks = {name: np.zeros(K, bool) for name in Fixed._fields}
    masks[matrices] = masks["covariances"]
    for name in names:
        check_option("Each name in fixed", name, masks)
        mask = np.asarray(names[name] if isinstance(names, Mapping) else True)
        if mask.dtype != bool or mask.shape not in ((), (K,)):
            raise ValueError(f"fixed[{name!r}] must be True, False or a mask of {K} of them.")
        masks[name] |= mask
    if structure.tied and len(set(masks["covariances"])) > 1:
        raise ValueError("A tied covariance cannot be fixed for only some of the components.")
    if structure.is_constrained and len(set(masks["covariances"])) > 1:
        raise ValueError(
            f"The covariances of type {structure.name!r} constrain each other, so they cannot be "
            "fixed for only some of the components."
        )
    found = Fixed(masks["weights"], masks["means"], masks[matrices][: structure.n_matrices(K)])
    return found if any(map(np.any, found)) else None


def check_weights(value: ArrayLike, K: int, name: str = "weights_init") -> Array:
    weights = as_finite(name, value, (K,))
    if weights.min() < 0:
        raise ValueError(f"{name}[{weights.argmin()}] is {weights.min()}, which is negative.")
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"{name} must sum to 1; its sum is {weights.sum():.8g}.")
    return weights / weights.sum()


def check_parameters(
    weights: ArrayLike, means: ArrayLike, matrices: ArrayLike, covariance_type: str, name: str
) -> tuple[Ellipsoids, dict[str, Array]]:
    """Those of a model that is given whole; and as they were given, under its attributes' names."""
    check_option("covariance_type", covariance_type, STRUCTURES)
    structure = STRUCTURES[covariance_type]
    if (columns := labels_of(means)) and not structure.spherical:
        matrices = by_name(name, matrices, columns, structure.is_square)
    means = as_matrix("means", means)
    weights = check_weights(weights, len(means), "weights")
    matrices = structure.check_definite(name, matrices, structure.shape(*means.shape))
    check_constraint(name, ellipsoids := Ellipsoids.of(structure, means, matrices, name))
    return ellipsoids, {"weights_": weights, f"{name}_": matrices.copy()}


def check_df(df: object) -> None:
    if isinstance(df, str | None):
        check_option("df, if not a number,", df, (None, "tied"))
    else:
        check_real("df", df, strict=True)


def as_df(name: str, value: ArrayLike, K: int) -> Array:
    df = as_finite(name, value, (K,))
    check_real(f"The least of {name}", df.min(), strict=True)
    return df
