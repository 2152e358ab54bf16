"""The orders that `reorder` takes, and putting attributes and parameters in one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.utils import _safe_indexing

from .._models.covariance import Structure
from .._models.emissions.base import Emissions
from .._models.inference.matching import divergences, total_variances
from .._typing import Array
from .options import Options

KEYS = ("weight", "mean", "variance")
#: What a model's `_parameters` are if they do not have the component as their first axis.
_SHARED = ("background_weight_", "background_bounds_")
_COVARIANCES = ("covariances_", "precisions_", "precisions_cholesky_")
_TIE = 1e-3  # the most that unlike weights add to the cost of a match


def checked_permutation(by: ArrayLike, K: int) -> Array:
    order = np.asarray(by)
    if order.dtype.kind not in "iu" or order.shape != (K,) or set(order.tolist()) != set(range(K)):
        raise ValueError(
            f"by must be {', '.join(map(repr, KEYS))}, a fitted mixture or hidden Markov model, or "
            f"the integers from 0 to {K - 1} in some order; got {by!r}."
        )
    return order.astype(np.int64)


def sorting_order(key: str, emissions: Emissions, shares: Array) -> Array:
    """Components that tie stay in their order."""
    if key == "mean":
        return np.lexsort(emissions.ellipsoids.means.T[::-1])
    return np.argsort(-shares if key == "weight" else total_variances(emissions), kind="stable")


def matching_columns(own: Array | None, others: Array | None, d: int) -> list[int]:
    """Where the other model has each of this one's columns, given their names."""
    if own is None or others is None:
        return list(range(d))
    if set(own) != set(others):
        raise ValueError(
            f"The model to match has the columns {list(others)}, but this one has {list(own)}. "
            "Fit both to the same columns, or give a permutation."
        )
    return [list(others).index(name) for name in own]


def matching_order(
    own: Emissions, other: Emissions, columns: list[int], shares: tuple[Array, Array]
) -> Array:
    """For each of the other's components, the one of our own that stands for it.

    The logarithm keeps a component that has no counterpart from deciding the rest. The shares
    settle ties, as between states that differ only in their dynamics.
    """
    roots, other_roots = (np.sqrt(each / each.sum()) for each in shares)
    costs = np.log1p(divergences(own, other, columns)) + _TIE * (other_roots[:, None] - roots) ** 2
    return np.asarray(linear_sum_assignment(costs)[1])


def permuted_attributes(
    attributes: Mapping[str, Any], order: Array, structure: Structure, matrices: str
) -> dict[str, Array]:
    """Those that belong to components. `matrices` is the estimator's name for its covariances."""
    shared = (*_SHARED, *_COVARIANCES, matrices) if structure.tied else _SHARED
    own = {name: np.asarray(value) for name, value in attributes.items() if name not in shared}
    found = {name: value[order] for name, value in own.items() if value.ndim}
    if "transmat_" in found:
        found["transmat_"] = found["transmat_"].take(order, axis=1)
    return found


def permuted_options(
    options: Options, aligned: Options, order: Array, structure: Structure, d: int
) -> dict[str, Any]:
    """Those that have an entry for each component. What the user gave is not changed, and keeps
    any labels of columns. `aligned` has the same as arrays."""
    K, found = len(order), dict[str, Any]()
    matrices = 1 + len(structure.matrix_shape(d))
    ranks = {"weights_init": [1], "means_init": [2], "means_prior": [2]}
    if not structure.tied:
        ranks["precisions_init"] = [len(structure.shape(K, d))]
        ranks["covars_prior"] = [1, matrices] if structure.spherical and d != K else [matrices]
    for name, allowed in ranks.items():
        shape = np.shape(aligned.get(name, 0))
        if len(shape) in allowed and shape[0] == K:
            found[name] = _rows(options[name], order)
    for name in ("startprob_prior", "transmat_prior"):
        if K in np.shape(options.get(name, 0)):
            found[name] = _along_all_axes(options[name], order)
    if isinstance(fixed := options.get("fixed"), Mapping):
        found["fixed"] = {name: _along_all_axes(mask, order) for name, mask in fixed.items()}
    return found


def _rows(value: Any, order: Array) -> Any:
    if isinstance(value, Mapping):  # of columns
        return {name: _rows(column, order) for name, column in value.items()}
    return (
        [value[k] for k in order] if isinstance(value, Sequence) else _safe_indexing(value, order)
    )


def _along_all_axes(value: Any, order: Array) -> Any:
    """But those along which it is broadcast."""
    for axis in np.flatnonzero(np.equal(np.shape(value), len(order))):
        value = np.asarray(value).take(order, axis)
    return value
