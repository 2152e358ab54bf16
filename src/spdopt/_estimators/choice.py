"""Fitting one estimator at several sizes and types, and keeping the best."""

from collections.abc import Collection, Iterable

import numpy as np

from .._fitting.fit import FitResult
from .._fitting.problems.likelihood import Origin, Plan
from .._fitting.table import Table, may_begin_from_neighbours
from .._models.covariance import MCLUST, STRUCTURES
from .._models.latent.base import LatentFamily
from .._typing import Array
from .._validation import check_option
from .model import Data, Model
from .progress import StepCounter

_GROUPS = {
    "mclust": MCLUST,
    "all": ("full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"),
}


def check_types(covariance_type: str | Iterable[str], known: Collection[str]) -> list[str]:
    """Of a group's types, only the known ones are tried."""
    if isinstance(covariance_type, str) or not isinstance(covariance_type, Iterable):
        check_option("covariance_type", covariance_type, [*known, *_GROUPS])
        group = _GROUPS.get(covariance_type, [covariance_type])
        names = (each if each in known else STRUCTURES[each].name for each in group)
        return [name for name in names if name in known]
    types = list(covariance_type)
    for each in types:
        check_option("Each of covariance_type", each, known)
    if not types:
        raise ValueError("covariance_type is empty, which leaves no type to try.")
    return list(dict.fromkeys(types))


def check_has_criteria(model: Model) -> None:
    if not hasattr(model, "bic"):
        raise ValueError(
            f"{type(model).__name__} has no information criteria, so they cannot choose its number "
            "of components or its type."
        )


class Choice:
    """Copies of an estimator: all counts of the first type, then all of the next, and so on.

    A `latent` family takes the place of theirs.
    """

    def __init__(
        self,
        template: Model,
        counts: list[int],
        types: list[str],
        data: Data,
        latent: LatentFamily | None = None,
    ) -> None:
        self.models = [
            template._with(n_components=K, covariance_type=name) for name in types for K in counts
        ]
        self.data, self.plans = data, [model._planned(data) for model in self.models]
        if latent is not None:
            self.plans = [plan.with_latent(latent) for plan in self.plans]
        self.table = Table(data.source, self.plans, len(counts))

    def _solve(self, index: int, plan: Plan, origin: Origin | None) -> FitResult:
        model = self.models[index]
        if model.verbose:
            print(f"Fitting {model.n_components} components of type {model.covariance_type!r}")
        return model._solve(self.data, plan, origin)

    def best(self, criterion: str) -> tuple[Model, FitResult]:
        """The estimator, which has yet to adopt its fit."""
        first = self.models[0]
        if first.callback is None and may_begin_from_neighbours(self.plans[0]):
            with StepCounter(first.verbose, "Sweep", self.table.n_sweep_steps) as counter:
                self.table.fit_roughly(counter.advance)
        index, result = self.table.winner(criterion, self._solve)
        return self.models[index], result

    def columns(self) -> dict[str, Array]:
        names = "n_components", "covariance_type"
        own = {name: np.array([getattr(model, name) for model in self.models]) for name in names}
        return own | self.table.columns()
