"""What follows from a fitted mixture: marginals, conditionals, and its missing entries."""

from abc import abstractmethod
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral
from typing import Any, Generic, Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .._models.inference.conditional import conditional
from .._models.inference.imputation import Draws, Imputation
from .._models.mixture import Mixture
from .._rows import RowTask, is_dask
from .._typing import Array, Rows, Seed
from .._validation import as_finite, as_generator, check_integer
from .columns import Columns, labelled_like, positions
from .mixture import MixtureBase
from .names import by_name, labels_of

#: The class of its marginals and conditionals.
Derived = TypeVar("Derived", bound=MixtureBase)

_INHERITED = ("random_state", "n_threads", "missing")  # by a marginal or conditional


def _are_positions(labels: list[object], columns: Array) -> bool:
    """Whether they are these columns, and not just the labels that a Series gets by default."""
    return set(labels) == set(columns.tolist()) and labels != list(range(len(labels)))


def _part(table: Any, columns: slice) -> Any:
    return (table.iloc if hasattr(table, "iloc") else table)[:, columns]


class InferenceMixin(MixtureBase, Generic[Derived]):
    """A Bayesian mixture uses its `weights_`, `means_` and `covariances_` as if they were known."""

    @classmethod
    @abstractmethod
    def _built(cls, mixture: Mixture, **options: Any) -> Derived: ...

    def _locate(self, columns: Columns) -> tuple[Mixture, Array]:
        mixture = self._in_use()
        names = getattr(self, "feature_names_in_", None)
        return mixture, positions(columns, names, mixture.means.shape[1])

    def _derived(self, mixture: Mixture, columns: Array) -> Derived:
        model = self._built(mixture, **{name: getattr(self, name) for name in _INHERITED})
        if hasattr(self, "feature_names_in_"):
            model.feature_names_in_ = self.feature_names_in_[columns]
        return model

    def marginal(self, columns: Columns) -> Derived:
        """The distribution of some columns alone.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names, in the order that the result has them.

        Returns
        -------
        GaussianMixture, or StudentMixture for one of those

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.marginal(1).means_
        array([[10.]])
        """
        mixture, chosen = self._locate(columns)
        return self._derived(mixture.marginal(chosen), chosen)

    def condition(self, columns: Columns, values: ArrayLike | Mapping[str, float]) -> Derived:
        """The distribution of the other columns, given the values of these.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names.
        values : float, array-like or dict
            One for each of `columns`, in their order. A Series or dict is matched by its labels.

        Returns
        -------
        GaussianMixture, or StudentMixture for one of those
            Of the remaining columns, in their order. An integer `random_state` is mixed with the
            values, so that samples given other values are independent.

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> given = model.condition(0, 2.0)
        >>> given.means_, given.covariances_.round(6)
        (array([[12.]]), array([[[3.]]]))
        """
        mixture, known = self._locate(columns)
        rest = np.delete(np.arange(mixture.means.shape[1]), known)
        if not len(rest):
            raise ValueError("columns names every column, which leaves none to describe.")
        if hasattr(self, "feature_names_in_"):
            values = by_name("values", values, self.feature_names_in_[known])
        elif isinstance(values, Mapping) or _are_positions(labels_of(values), known):
            values = by_name("values", values, known.tolist())
        given = as_finite("values", np.atleast_1d(np.asarray(values)), known.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            model = self._derived(conditional(mixture, known, given), rest)
        if isinstance(self.random_state, Integral):
            order = known.argsort()
            words = np.append(known[order], given[order] + 0.0).view(np.uint32)
            seeds = np.random.SeedSequence([int(self.random_state), *words.tolist()])
            model.random_state = int(seeds.generate_state(1)[0])
        return model

    def _with_missing(self, X: Rows, task: RowTask) -> Array:
        with self._threads() as n_threads:
            source = self._source(X, None, n_threads, allow_nan=True)
            source.has_missing = True
            return source.predict(task)

    def _imputed(self, X: Rows, return_std: bool) -> Array:
        return self._with_missing(X, Imputation(self._in_use(), return_std))

    @overload
    def impute(self, X: Rows, return_std: Literal[False] = False) -> Array: ...

    @overload
    def impute(self, X: Rows, return_std: Literal[True]) -> tuple[Array, Array]: ...

    def impute(self, X: Rows, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Fill each missing entry with its mean, given the rest of its row.

        It works whatever `missing` is. With entire columns missing, this is mixture regression.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN, masked entries and pandas' NA are missing.
        return_std : bool
            Also return each entry's standard deviation, which is 0 where it was observed. It is
            infinite where tails are too heavy to have one.

        Returns
        -------
        filled : ndarray of shape (n_samples, n_features)
            Observed entries are unchanged. A data frame gives one with the same labels, and a
            Dask collection gives a lazy one.
        std : the same, only with `return_std`

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.impute([[2, float("nan")]])
        array([[ 2., 12.]])
        """
        table, d = self._imputed(X, bool(return_std)), np.shape(self.means_)[1]
        filled = labelled_like(X, _part(table, slice(d)), keep=True)
        return (filled, labelled_like(X, _part(table, slice(d, None)))) if return_std else filled

    def sample_missing(self, X: Rows, n_draws: int = 1, random_state: Seed = None) -> Array:
        """Fill each row's missing entries at random, given the rest of it: multiple imputation.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            As for `impute`.
        n_draws : int
        random_state : int, Generator or RandomState, optional
            The model's own is not used, so that each call gives new draws.

        Returns
        -------
        ndarray of shape (n_draws, n_samples, n_features)
            All rows and draws are independent. Observed entries are unchanged. A Dask collection
            gives a lazy array.

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.sample_missing([[2, float("nan")]], 10_000, random_state=0).mean(axis=0).round()
        array([[ 2., 12.]])
        """
        mixture, n_draws = self._in_use(), check_integer("n_draws", n_draws, 1)
        task = Draws(mixture, n_draws, int(as_generator(random_state).integers(2**63)))
        table, d = self._with_missing(X, task), mixture.means.shape[1]
        table = table.to_dask_array() if hasattr(table, "to_dask_array") else table
        draws = [table[None, :, start : start + d] for start in range(0, table.shape[1], d + 1)]
        if is_dask(table):
            return import_module("dask.array").concatenate(draws, allow_unknown_chunksizes=True)
        return np.concatenate(draws)
