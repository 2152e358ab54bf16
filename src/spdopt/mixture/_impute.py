"""Filling missing entries, as a method of a mixture."""

from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from .._rows import RowTask
from .._typing import Array, Rows
from ._columns import labelled_like
from .model import Imputation, Mixture

if TYPE_CHECKING:
    from ._base import MixtureBase as _Mixture
else:
    _Mixture = object


def _part(table: Any, columns: slice) -> Any:
    return (table.iloc if hasattr(table, "iloc") else table)[:, columns]


class ImputeMixin(_Mixture):
    def _in_use(self) -> Mixture:
        """With no weight for the components that predictions leave out."""
        mixture = self._mixture()
        unused = self._density().offset == -np.inf
        mixture.log_weights[unused] = -np.inf
        return mixture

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
