"""The information criteria, as methods of a mixture that maximises its likelihood."""

from typing import TYPE_CHECKING

from .._typing import Rows
from . import _health
from .model import criteria

if TYPE_CHECKING:
    from ._base import MixtureBase as _Mixture
else:
    _Mixture = object


class CriteriaMixin(_Mixture):
    def _n_parameters(self) -> int:
        """Those that a fit is free to choose."""
        return self._view().n_parameters

    def _criteria(self, X: Rows, sample_weight: Rows | None) -> dict[str, float]:
        with self._threads() as n_threads:
            density, source = self._density(), self._source(X, sample_weight, n_threads)
            found = criteria(density, self._n_parameters(), source)
            _health.check_weights_are_counts(source, "an information criterion")
        return found

    def bic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """The Bayesian information criterion. It charges for the free parameters alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        sample_weight : array-like of shape (n_samples,), optional
            Weights count as rows.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["bic"]

    def aic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """Akaike's information criterion. The parameters are those of `bic`.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["aic"]
