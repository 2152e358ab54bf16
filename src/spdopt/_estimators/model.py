"""The one way from a user's rows to fitted attributes: read, match names, check the size, fit,
warn, and adopt. Mixtures and hidden Markov models differ only in the hooks."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.config import check_enough_rows
from .._fitting.fit import FitResult, fit_mixture
from .._fitting.problems.likelihood import Origin, Plan
from .._models.mixture import Families, Mixture
from .._rows import Source, as_source
from .._typing import Array, Rows, Seed
from .._validation import check_option
from . import checks, order
from .base import Estimator
from .columns import check_columns, column_attributes
from .health import Advice, warn_about
from .options import DEFAULT_REG_COVAR, Options, check_options, check_solver
from .progress import Progress

T = TypeVar("T")


class Data(NamedTuple):
    """What a fit has read."""

    source: Source
    #: The attributes that describe its columns, if the fit is to replace them.
    columns: dict[str, Any]
    names: Array | None


class Model(Estimator):
    """An estimator that is one fit of emissions and a latent part."""

    #: The ways to fit that it has.
    _methods: ClassVar[tuple[str, ...]] = ("lbfgs", "cg", "em")
    _advice: ClassVar[Advice] = Advice()
    #: The attribute that has its covariances or scales.
    _matrices: ClassVar[str]
    n_components: int
    covariance_type: str
    solver: Any = "lbfgs"
    random_state: Seed
    verbose: int = 0
    means_: Array

    def _resolved(self) -> Options:
        """Its parameters, by `GaussianMixture`'s names and with their meaning there."""
        own = {"covariance_type": self.covariance_type, "solver": self.solver}
        return own | {"reg_covar": DEFAULT_REG_COVAR} | self._options()

    def _check_options(self) -> None:
        """All that can be checked before any data are read."""
        check_option("covariance_type", self.covariance_type, self._types)
        check_options(self._resolved())
        check_solver(self._kind, self.solver, self._methods)

    @abstractmethod
    def _families(self) -> Families: ...

    @abstractmethod
    def _plan(self, source: Source) -> Plan: ...

    @abstractmethod
    def _view(self) -> Mixture:
        """Built from the public attributes each time, and checked, as users may change them."""

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Any]:
        """The attributes that `_view` reads."""
        return mixture.attributes()

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        problem, run = result
        return self._parameters(run.end.mixture) | {
            "converged_": run.converged,
            "n_iter_": len(run.lower_bounds),
            "n_passes_": problem.setting.counter.rows / problem.source.n_rows,
            "resolution_": problem.setting.resolution.copy(),
        }

    def _counts_weights_for(self) -> str | None:
        """What takes the total weight for the number of rows, if anything does."""
        return None if getattr(self, "prior", None) is None else "the prior"

    def _check_fitted(self) -> None:
        self._view()

    def _named(self, X: object) -> object:
        """What the names of X's columns are read from."""
        return X

    def _check_columns(self, X: object, source: Source) -> None:
        check_columns(self, self._named(X), source.n_features)
        self._check_width(source)  # an assigned model has no n_features_in_

    def _check_width(self, source: Source) -> None:
        if source.n_features != np.shape(self.means_)[1]:
            raise ValueError(
                f"X has {source.n_features} features, but means_ has {np.shape(self.means_)[1]}."
            )

    # The order of its components.

    @abstractmethod
    def _shares(self) -> Array:
        """Of the rows, for each component."""

    def reorder(self, by: "ArrayLike | str | Model") -> Self:
        """Renumber the components or states, in place. The distribution stays the same.

        Parameters that have an entry for each component, such as `means_init`, `fixed` and priors,
        are put in the same order. If it fails, the estimator is unchanged.

        Parameters
        ----------
        by : array-like of int, {"weight", "mean", "variance"} or a fitted model
            With a permutation, the new component ``k`` is the old ``by[k]``. "weight" puts the
            heaviest first, which in a chain is by its stationary distribution. "mean" ascends in
            the first column, and on a tie in the next. "variance" ascends in the sum over the
            columns; for Student's t, that of the scales. With another mixture or hidden Markov
            model of the same size, each component takes the number of its counterpart there.
            Columns are matched by name if both have names.

        Returns
        -------
        self

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([0.2, 0.8], [[0], [10]], [1, 4], "spherical")
        >>> model.reorder("weight").means_.ravel()
        array([10.,  0.])
        """
        self._check_fitted()
        with self._threads():
            found = self._order(by)
            attributes = self._permuted(found)
        aligned = self._aligned(getattr(self, "feature_names_in_", None))._options()
        shape = self._structure, np.shape(self.means_)[1]
        options = order.permuted_options(self._options(), aligned, found, *shape)
        return self._adopt(vars(self._with(**options)) | attributes)

    def _order(self, by: "ArrayLike | str | Model") -> Array:
        own = self._view()
        if isinstance(by, str) and by in order.KEYS:
            return order.sorting_order(by, own.emissions, self._shares())
        if not isinstance(by, Model):
            return order.checked_permutation(by, len(own.means))
        other = by._view()
        if other.means.shape != own.means.shape:
            raise ValueError(
                f"The model to match has means_ of shape {other.means.shape}, but this one has "
                f"{own.means.shape}. Match a model of the same size, or give a permutation."
            )
        names, other_names = (getattr(each, "feature_names_in_", None) for each in (self, by))
        columns = order.matching_columns(names, other_names, own.means.shape[1])
        shares = self._shares(), by._shares()
        return order.matching_order(own.emissions, other.emissions, columns, shares)

    def _permuted(self, permutation: Array) -> dict[str, Any]:
        """Its own attributes and not the view's, so that no bit of them changes."""
        names = self._parameters(self._view()).keys() & vars(self).keys()
        attributes = {name: vars(self)[name] for name in names}
        return order.permuted_attributes(attributes, permutation, self._structure, self._matrices)

    # The steps of a fit.

    def _rows(self, X: Rows, n_threads: int, **sides: Any) -> Source:
        """`sides` are the further arguments of `fit`, and any `n_labels` and `name` of labels."""
        weights, labels = sides.get("sample_weight"), sides.get("labels")
        n_labels, name = sides.get("n_labels", self.n_components), sides.get("name", "labels")
        return as_source(X, weights, n_threads, self._allow_nan, labels, n_labels, name)

    def _on_data(
        self, X: Rows, work: Callable[[Data], T], *, reset: bool = True, **sides: Any
    ) -> T:
        """Around every fit. Unless it is to `reset` them, the columns must be the known ones."""
        self._check_options()
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = self._rows(X, n_threads, **sides)
            if not reset:
                self._check_columns(X, source)
            source.look_for_missing()
            columns = column_attributes(self._named(X), source.n_features) if reset else {}
            return work(Data(source, columns, (columns or vars(self)).get("feature_names_in_")))

    def _check_size(self, source: Source) -> None:
        checks.check_size(self._families(), self._structure, self.n_components, self.solver, source)

    def _planned(self, data: Data) -> Plan:
        self._check_size(data.source)
        return self._aligned(data.names)._plan(data.source)

    def _check_rows(self, data: Data, counts_weights_for: str | None = None) -> None:
        source = data.source
        check_enough_rows(source, self.n_components)
        if source.has_missing:
            checks.check_observed(source, data.names, correlated=self._structure.is_square)
        if user := counts_weights_for or self._counts_weights_for():
            checks.check_weights_are_counts(source, user)

    def _solve(self, data: Data, plan: Plan, origin: Origin | None = None) -> FitResult:
        def call_back(result: FitResult) -> None:
            if self.callback is not None:
                attributes = self._attributes(result, result.run.lower_bounds[-1])
                self.callback(self._with()._adopt(data.columns | attributes))

        def watch(restart: int) -> Progress:
            return Progress(self.verbose, self.verbose_interval, restart, call_back)

        is_watched = self.verbose or self.callback is not None
        return fit_mixture(data.source, plan, origin, watch if is_watched else None)

    def _finish(self, data: Data, result: FitResult, *, warns: bool = True) -> Self:
        attributes = self._attributes(result, result.problem.final_bound(result.run))
        if warns:
            warn_about(result, data.names, self._advice)
        return self._adopt(data.columns | attributes)

    def _is_warm(self) -> bool:
        return getattr(self, "warm_start", False) and hasattr(self, "converged_")

    def _origin(self) -> Origin:
        """The fitted model, to be continued."""
        mixture = self._view()
        if len(mixture.means) != self.n_components:
            raise ValueError(
                f"The fitted model has {len(mixture.means)} components, so it cannot be "
                f"continued with n_components={self.n_components}."
            )
        return Origin(mixture.with_ellipsoids(mixture.ellipsoids.copy()))

    def _fit_data(self, data: Data) -> Self:
        plan = self._planned(data)
        self._check_rows(data)
        origin = self._origin() if self._is_warm() else None
        return self._finish(data, self._solve(data, plan, origin))

    def _fit(self, X: Rows, **sides: Any) -> Self:
        return self._on_data(X, self._fit_data, reset=not self._is_warm(), **sides)
