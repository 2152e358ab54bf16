"""Checking the parameters that all mixture estimators have."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._validation import check_integer, check_option, check_real
from ..solvers import Solver
from .fitting import INIT_METHODS, PRIORS, SOLVERS, TUNINGS, FitConfig
from .model import STRUCTURES, MixturePrior, check_steps

if TYPE_CHECKING:
    from ._base import MixtureBase

_SHARED = (
    "n_components",
    "reg_covar",
    "max_iter",
    "n_init",
    "init_params",
    "solver",
    "random_state",
    "n_candidates",
    "search",
    "prior",
)


def check_shared(model: "MixtureBase") -> None:
    check_option("covariance_type", model.covariance_type, STRUCTURES)
    check_option("init_params", model.init_params, INIT_METHODS)
    check_option("missing", model.missing, ("error", "marginalize"))
    if not isinstance(model.solver, Solver):
        check_option("solver", model.solver, SOLVERS)
    if isinstance(model.resolution, str) and model.resolution != "auto":
        raise ValueError(
            "resolution must be None, 'auto', a step, or one for each column; got "
            f"{model.resolution!r}."
        )
    if not isinstance(model.tol, str):
        check_real("tol", model.tol)
    elif model.tol != "auto":
        raise ValueError(f"tol must be 'auto' or a number of at least 0; got {model.tol!r}.")
    check_option("search", getattr(model, "search", None), TUNINGS)
    check_real("reg_covar", model.reg_covar)
    check_integer("max_iter", model.max_iter, 0)
    for name in ("n_components", "n_init", "verbose_interval"):
        check_integer(name, getattr(model, name), 1)
    if not isinstance(model.verbose, bool | np.bool_):
        check_integer("verbose", model.verbose, 0)
    if not isinstance(model.warm_start, bool | np.bool_):
        raise ValueError(f"warm_start must be True or False; got {model.warm_start!r}.")
    if model.callback is not None and not callable(model.callback):
        raise ValueError(f"callback must be a callable or None; got {model.callback!r}.")


def check_prior(prior: object) -> None:
    if not isinstance(prior, MixturePrior | None) and not (
        isinstance(prior, str) and prior in PRIORS
    ):
        raise ValueError(
            f"prior must be None, 'pooled', 'shrink', 'auto' or a MixturePrior; got {prior!r}."
        )


def config(model: "MixtureBase", n_features: int, **own: Any) -> FitConfig:
    """From the shared parameters, and the fields that this estimator sets itself."""
    resolution = model.resolution
    if not isinstance(resolution, str | None):
        resolution = check_steps(resolution, n_features)
    shared = {name: getattr(model, name) for name in _SHARED if hasattr(model, name)} | {
        "resolution": resolution
    }
    auto = isinstance(model.tol, str)
    shared |= {"auto_tol": auto, "tol": TUNINGS["auto"].precise_tol if auto else model.tol}
    return FitConfig(model._structure, **shared | own)
