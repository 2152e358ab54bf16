"""The base of the mixture estimators: fit, predict, score and sample."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from .._fitting.fit import FitResult
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.emissions.base import Emissions
from .._models.latent.base import Latent
from .._models.latent.weights import Weights
from .._models.mixture import Mixture, log_of
from .._models.passes.density import Density
from .._models.passes.fused import FEW_ROWS
from .._rows import Source, as_source
from .._typing import Array, Rows
from .._validation import as_finite, as_generator, check_integer
from .model import Model


class MixtureBase(Model):
    """Its rows are independent."""

    _matrices: ClassVar[str] = "covariances_"
    weights_: Array

    @abstractmethod
    def _emissions(self) -> Emissions:
        """From the attributes."""

    def _latent(self, log_weights: Array) -> Latent:
        return Weights(log_weights)

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        bounds, found = result.run.lower_bounds, super()._attributes(result, bound)
        found |= {"lower_bound_": bound, "lower_bounds_": [*bounds[:-1], bound][: len(bounds)]}
        return found | {"prior_": result.problem.prior} if "prior" in self._defaults() else found

    def fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Fit the mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, HDF5 or Zarr data set, or Dask array.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            An integer weight equals repeating the row, and zero equals removing it.

        Returns
        -------
        self
        """
        return self._fit(X, sample_weight=sample_weight)

    def fit_predict(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Array:
        """Fit the mixture, and `predict` the same rows. The parameters are those of `fit`.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.fit(X, y, sample_weight).predict(X)

    # From the attributes to a model.

    def _checked(self, name: str) -> tuple[Array, Array]:
        """The means; and the attribute of this name, which must be shaped like covariances."""
        self._require("weights_", "means_", name)
        structure, value = self._structure, getattr(self, name)
        means = as_finite("means_", self.means_)
        if means.ndim != 2 or not means.size or np.shape(self.weights_) != means.shape[:1]:
            raise ValueError(
                "means_ and weights_ must have shapes (n_components, n_features) and "
                f"(n_components,); got {means.shape} and {np.shape(self.weights_)}."
            )
        if np.shape(value) != structure.shape(*means.shape):
            raise ValueError(
                f"{name} has shape {np.shape(value)}, which does not suit "
                f"covariance_type={structure.name!r}. Fit again, without warm_start."
            )
        return means, value

    def _ellipsoids(self) -> Ellipsoids:
        means, matrices = self._checked(self._matrices)
        return Ellipsoids.of(self._structure, means, matrices, self._matrices)

    def _view(self) -> Mixture:
        emissions, weights = self._emissions(), np.asarray(self.weights_, np.float64)
        if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(f"weights_ must be positive or zero, and not all zero; got {weights}.")
        return Mixture(emissions, self._latent(log_of(weights)))

    def _shares(self) -> Array:
        return np.asarray(self.weights_, np.float64)

    def _unused(self) -> Array:
        """A mask of the components that predictions leave out."""
        return np.equal(self.weights_, 0)

    def _in_use(self) -> Mixture:
        mixture, unused = self._view(), self._unused()
        if not unused.any():
            return mixture
        return mixture.with_weights(np.where(unused, -np.inf, mixture.log_weights))

    def _density(self) -> Density:
        """What predictions use."""
        return self._in_use().density()

    def _source(
        self, X: Rows, sample_weight: Rows | None, n_threads: int, allow_nan: bool = False
    ) -> Source:
        """Rows with the fitted model's columns."""
        source = as_source(X, sample_weight, n_threads, allow_nan or self._allow_nan)
        self._check_columns(X, source)
        return source

    def _predict(self, X: Rows, output: str) -> Array:
        with self._threads_for(X, FEW_ROWS) as n_threads:
            density = self._density()
            return density.predict(self._source(X, None, n_threads), output)

    def predict(self, X: Rows) -> Array:
        """The most probable component of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self._predict(X, "labels")

    def predict_proba(self, X: Rows) -> Array:
        """Each component's probability for each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return self._predict(X, "probabilities")

    def score_samples(self, X: Rows) -> Array:
        """The log density of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict(X, "log_density")

    def score_components(self, X: Rows) -> Array:
        """Each component's log weight plus its log density, for each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Its log-sum-exp along a row is `score_samples`.
        """
        return self._predict(X, "scores")

    def score(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> float:
        """The mean log density of the rows, without any penalty.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        with self._threads() as n_threads:
            density, source = self._density(), self._source(X, sample_weight, n_threads)
            return source.retry_with_missing(lambda: density.likelihood(source)) / source.weight

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw rows at random, seeded by `random_state`.

        Parameters
        ----------
        n_samples : int

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            Sorted by component.
        labels : ndarray of shape (n_samples,)
        """
        mixture = self._to_sample()
        integral = isinstance(n_samples, float) and float(n_samples).is_integer()
        n_samples = check_integer("n_samples", int(n_samples) if integral else n_samples, 1)
        return mixture.latent.sample(
            n_samples, mixture.emissions.draw, as_generator(self.random_state)
        )

    def _to_sample(self) -> Mixture:
        return self._view()
