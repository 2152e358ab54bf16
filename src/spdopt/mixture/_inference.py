"""What follows from Gaussian components: marginals, conditionals and imputations."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Rows
from .._validation import as_finite
from ._columns import Columns, labelled_like, positions
from .model import Imputation, Mixture, conditional, marginal

if TYPE_CHECKING:
    from ._base import MixtureBase as _Mixture
    from ._gaussian import GaussianMixture
else:
    _Mixture = object

_INHERITED = ("random_state", "n_threads", "missing")  # by a marginal or conditional


class InferenceMixin(_Mixture):
    """A Bayesian mixture uses its `weights_`, `means_` and `covariances_` as if they were known."""

    @classmethod
    @abstractmethod
    def _built(cls, mixture: Mixture, **options: object) -> "GaussianMixture":
        """A model with these parameters."""

    def _in_use(self) -> Mixture:
        """With no weight for the components that predictions leave out."""
        mixture = self._mixture()
        unused = self._density().offset == -np.inf
        mixture.log_weights[unused] = -np.inf
        return mixture

    def _locate(self, columns: Columns) -> tuple[Mixture, Array]:
        mixture = self._in_use()
        names = getattr(self, "feature_names_in_", None)
        return mixture, positions(columns, names, mixture.means.shape[1])

    def _derived(self, mixture: Mixture, columns: Array) -> "GaussianMixture":
        model = self._built(mixture, **{name: getattr(self, name) for name in _INHERITED})
        if hasattr(self, "feature_names_in_"):
            model.feature_names_in_ = self.feature_names_in_[columns]
        return model

    def marginal(self, columns: Columns) -> "GaussianMixture":
        """The distribution of some columns alone.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names, in the order that the result has them.

        Returns
        -------
        GaussianMixture

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.marginal(1).means_
        array([[10.]])
        """
        mixture, chosen = self._locate(columns)
        return self._derived(marginal(mixture, chosen), chosen)

    def condition(self, columns: Columns, values: ArrayLike) -> "GaussianMixture":
        """The distribution of the other columns, given the values of these.

        Parameters
        ----------
        columns : int, str or sequence of them
            Positions or names.
        values : float or array-like
            One for each of `columns`, in their order.

        Returns
        -------
        GaussianMixture
            Of the remaining columns, in their order.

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
        given = as_finite("values", np.atleast_1d(values), known.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._derived(conditional(mixture, known, given), rest)

    def _imputed(self, X: Rows, return_std: bool) -> Array:
        with self._threads() as n_threads:
            task = Imputation(self._in_use(), return_std)
            source = self._source(X, None, n_threads, allow_nan=True)
            source.has_missing = True
            return source.predict(task)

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
            Also return each entry's standard deviation, which is 0 where it was observed.

        Returns
        -------
        filled : ndarray of shape (n_samples, n_features)
            Observed entries are unchanged. A data frame gives one with the same labels, and a
            Dask collection gives a lazy array.
        std : the same, only with `return_std`

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
        >>> model.impute([[2, float("nan")]])
        array([[ 2., 12.]])
        """
        table, d = self._imputed(X, bool(return_std)), np.shape(self.means_)[1]
        filled = labelled_like(X, table[:, :d], keep=True)
        return (filled, labelled_like(X, table[:, d:])) if return_std else filled
