"""The one base of the mixture estimators: fit, predict, score and sample."""

from abc import abstractmethod
from contextlib import nullcontext
from typing import Self

import numpy as np

from .._blas import UNTHREADED_WIDTH
from .._rows import Source, as_source
from .._typing import Array, Rows
from .._validation import as_generator, check_integer
from . import _health
from ._columns import column_attributes
from ._estimator import ModelBase
from .fitting import FitConfig, FitResult, Origin, fit_mixture
from .model import FEW_ROWS, Density, Mixture


class MixtureBase(ModelBase):
    """An estimator adds a constructor and `_config`, and may extend `_attributes` and `_view`."""

    warm_start: bool
    weights_: Array
    covariances_: Array
    precisions_: Array
    precisions_cholesky_: Array

    @abstractmethod
    def _config(self, n_features: int) -> FitConfig: ...

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Array | float]:
        """The attributes that `_view` reads."""
        return {
            **mixture.attributes(),
            **(mixture.part.attributes(mixture) if mixture.part else {}),
        }

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        (problem, run), n_iter = result, len(result.run.lower_bounds)
        return {
            **self._parameters(run.end.mixture),
            "converged_": run.converged,
            "n_iter_": n_iter,
            "lower_bound_": score,
            "lower_bounds_": [*run.lower_bounds[:-1], score][:n_iter],
            "n_passes_": problem.counter.rows / problem.source.n_rows,
            "resolution_": problem.resolution.copy(),
            **({"prior_": problem.prior} if hasattr(self, "prior") else {}),
        }

    def _is_warm(self) -> bool:
        return bool(self.warm_start) and hasattr(self, "converged_")

    def _origin(self) -> Origin:
        """The fitted model, to be continued."""
        mixture = self._mixture()
        if len(mixture.means) != self.n_components:
            raise ValueError(
                f"The fitted model has {len(mixture.means)} components, so it cannot be "
                f"continued with n_components={self.n_components}."
            )
        return Origin(mixture)

    def _prepare(
        self,
        X: Rows,
        sample_weight: Rows | None,
        n_threads: int,
        *,
        reset: bool,
        labels: Rows | None = None,
    ) -> tuple[Source, FitConfig, dict[str, object]]:
        """The rows of a fit, its options, and the attributes that describe the columns."""
        self._check_options()
        source = as_source(X, sample_weight, n_threads, self._allow_nan, labels, self.n_components)
        columns = column_attributes(X, source.n_features) if reset else {}
        if not reset:
            self._check_columns(X, source)
        names = (vars(self) | columns).get("feature_names_in_")
        config = self._aligned(names)._config(source.n_features)
        _health.check_size(config, source)
        source.look_for_missing()
        return source, config, columns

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
        return self._fit(X, sample_weight)

    def _fit(self, X: Rows, sample_weight: Rows | None, labels: Rows | None = None) -> Self:
        warm = self._is_warm()
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source, config, columns = self._prepare(
                X, sample_weight, n_threads, reset=not warm, labels=labels
            )
            names = (vars(self) | columns).get("feature_names_in_")
            _health.check_rows(source, config, names)
            origin = self._origin() if warm else None
            result = fit_mixture(source, config, origin, lambda i: self._progress(i, columns))
            attributes = self._attributes(result, result.run.end.score())
            _health.warn_about(result, names)
        return self._adopt(columns | attributes)

    def fit_predict(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Array:
        """Fit the mixture, and `predict` the same rows. The parameters are those of `fit`.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.fit(X, y, sample_weight).predict(X)

    def _mixture(self) -> Mixture:
        return self._view().copy()

    def _check_fitted(self) -> None:
        self._view()

    def _view(self) -> Mixture:
        """Built from the public attributes each time, as users may change them."""
        structure, upper = self._structure, self._checked("precisions_cholesky_")
        return Mixture.viewing(structure, self.weights_, self.means_, upper)

    def _factored(self, name: str) -> Mixture:
        """From the attribute of this name, which is shaped like covariances."""
        structure, value = self._structure, self._checked(name)
        means = np.ascontiguousarray(self.means_, np.float64)
        factors = structure.factor(structure.expand(np.asarray(value, np.float64), *means.shape))
        log_weights = np.log(np.maximum(self.weights_, np.finfo(float).tiny, dtype=np.float64))
        return Mixture(structure, log_weights, means, np.ascontiguousarray(factors))

    def _checked(self, name: str) -> Array:
        """Such an attribute, if its shape suits those of the weights and the means."""
        self._require("weights_", "means_", name)
        structure, value, shape = self._structure, getattr(self, name), np.shape(self.means_)
        if len(shape) != 2 or 0 in shape or np.shape(self.weights_) != shape[:1]:
            raise ValueError(
                "means_ and weights_ must have shapes (n_components, n_features) and "
                f"(n_components,); got {shape} and {np.shape(self.weights_)}."
            )
        if np.shape(value) != structure.shape(*shape):
            raise ValueError(
                f"{name} has shape {np.shape(value)}, which does not suit "
                f"covariance_type={structure.name!r}. Fit again, without warm_start."
            )
        return value

    def _density(self) -> Density:
        """What predictions use. A component of weight zero is switched off."""
        density, weights = self._view().density(), np.asarray(self.weights_)
        if not (least := weights.min()) > 0:
            if least != 0 or not weights.any():
                raise ValueError(
                    f"weights_ must be positive or zero, and not all zero; got {weights}."
                )
            density.offset[weights == 0] = -np.inf
        return density

    def _source(
        self, X: Rows, sample_weight: Rows | None, n_threads: int, allow_nan: bool = False
    ) -> Source:
        """Rows with the fitted model's columns."""
        source = as_source(X, sample_weight, n_threads, allow_nan or self._allow_nan)
        self._check_columns(X, source)
        return source

    def _predict(self, X: Rows, output: str) -> Array:
        # On so little, BLAS starts no threads, and holding it would take longer than the work.
        few = (
            isinstance(X, np.ndarray) and X.size <= UNTHREADED_WIDTH and X.shape[:1] <= (FEW_ROWS,)
        )
        with nullcontext(1) if few else self._threads() as n_threads:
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
        return mixture.sample(n_samples, as_generator(self.random_state))

    def _to_sample(self) -> Mixture:
        """As in scikit-learn, it is `covariances_` that counts here."""
        return self._factored("covariances_")
