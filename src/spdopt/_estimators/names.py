"""Inputs that carry column names, put in the order of the model's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._models.covariance import Structure
from .._models.prior import MixturePrior

#: Parameters whose entries belong to components. All others that have labels are matched by name.
_BY_COMPONENT = ("weights_init", "fixed", "startprob_prior", "transmat_prior")
_LIKE_COVARIANCES = ("precisions_init", "covariance_prior", "covars_prior")


def _order(what: str, labels: Sequence[object], names: Sequence[object]) -> list[int]:
    if len(labels) != len(names) or set(labels) != set(names):
        raise ValueError(
            f"{what} is labelled {list(labels)}, but the columns are {list(names)}. Use the same "
            "names, or pass an array in the order of the columns."
        )
    position = {label: i for i, label in enumerate(labels)}
    return [position[name] for name in names]


def _are_names(labels: Sequence[object]) -> bool:
    return len(labels) > 0 and all(isinstance(label, str) for label in labels)


def labels_of(value: Any) -> list[object]:
    """Along the last axis of a Series or a frame. Anything else has none."""
    if hasattr(value, "column_names") or hasattr(value, "columns"):
        return list(value.column_names if hasattr(value, "column_names") else value.columns)
    return list(value.index) if hasattr(value, "iloc") else []


def by_name(what: str, value: Any, names: Sequence[object], square: bool = False) -> Any:
    """As an array in the order of the names, if it has labels of their kind; or else unchanged.

    A `square` one has the columns on its last two axes.
    """
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return [by_name(what, each, names, square) for each in value]
    if hasattr(value, "dims") and 0 < value.ndim < 3:
        value = value.to_pandas()
    if isinstance(value, Mapping):
        labels, value = list(value), list(value.values())
    elif not (labels := labels_of(value)) or _are_names(labels) != _are_names(names):
        return value
    if len(labels) == len(names) == 1:  # the label may be a row's, and there is no order to mistake
        return np.asarray(value)
    order, array = _order(what, labels, names), np.asarray(value)
    if square and array.shape == (len(order), len(order)):
        index = list(getattr(value, "index", ()))
        array = array[_order(what, index, names) if _are_names(index) else order]
    return array[..., order]


def aligned_options(
    options: Mapping[str, object], structure: Structure, names: Sequence[str]
) -> dict[str, object]:
    """Those of an estimator's parameters that may have an entry for each column, in their order."""
    found: dict[str, object] = {}
    for name, value in options.items():
        is_matrix = name in _LIKE_COVARIANCES
        if isinstance(value, MixturePrior):
            mean = by_name("The prior's mean", value.mean, names)
            scale = by_name("The prior's scale", value.scale, names, square=True)
            found[name] = replace(value, mean=mean, scale=scale)
        elif not (name in _BY_COMPONENT or (is_matrix and structure.spherical)):
            found[name] = by_name(name, value, names, is_matrix and structure.is_square)
    return found
