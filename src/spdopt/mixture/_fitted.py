"""What a fitted mixture can do: predict, score, sample, and be saved."""

from contextlib import AbstractContextManager, nullcontext
from typing import Self, cast

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._blas import serial_blas
from .._rows import Source, as_source, is_dask
from .._typing import Array, Rows, Seed
from .._validation import as_generator, check_integer, check_option
from . import _files
from ._archive import File
from .model import FEW_ROWS, STRUCTURES, Mixture, Structure, criteria


class FittedMixture(DensityMixin, BaseEstimator):
    """The methods of a mixture that only read its fitted attributes."""

    covariance_type: str
    random_state: Seed
    n_threads: int | None
    weights_: Array
    means_: Array
    covariances_: Array
    precisions_: Array
    precisions_cholesky_: Array
    n_features_in_: int

    @property
    def _structure(self) -> Structure:
        check_option("covariance_type", self.covariance_type, STRUCTURES)
        return STRUCTURES[self.covariance_type]

    def _mixture(self) -> Mixture:
        return self._view().copy()

    def _view(self) -> Mixture:
        """Built from the public attributes each time, as users may change them."""
        needed = ["weights_", "means_", "precisions_cholesky_"]
        if not all(hasattr(self, name) for name in needed):
            check_is_fitted(self, needed)
        structure, upper = self._structure, self.precisions_cholesky_
        shape = np.shape(self.means_)
        if len(shape) != 2 or 0 in shape or np.shape(self.weights_) != shape[:1]:
            raise ValueError(
                "means_ and weights_ must have shapes (n_components, n_features) and "
                f"(n_components,); got {shape} and {np.shape(self.weights_)}."
            )
        if np.shape(upper) != structure.shape(*shape):
            raise ValueError(
                f"precisions_cholesky_ has shape {np.shape(upper)}, which does not suit "
                f"covariance_type={structure.name!r}. Fit again, without warm_start."
            )
        return Mixture.viewing(structure, self.weights_, self.means_, upper)

    def _threads(self) -> AbstractContextManager[int, None]:
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)
        return serial_blas(self.n_threads)

    def _source(
        self, X: Rows, sample_weight: Rows | None, n_threads: int, *, reset: bool
    ) -> Source:
        source = as_source(X, sample_weight, n_threads)
        # Only data frames carry names; for the rest, the number of columns is all it needs.
        template: object = np.empty((0, source.n_features))
        if hasattr(X, "columns"):
            template = getattr(X, "_meta") if is_dask(X) else X  # noqa: B009
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            validate_data(self, template, skip_check_array=True, reset=reset)
        elif reset:  # the same, without the time that scikit-learn takes to find no names
            self.n_features_in_ = source.n_features
        elif source.n_features != getattr(self, "n_features_in_", source.n_features):
            validate_data(self, template, skip_check_array=True, reset=reset)
        if not reset and source.n_features != np.shape(self.means_)[1]:  # an assigned model
            raise ValueError(
                f"X has {source.n_features} features, but means_ has {np.shape(self.means_)[1]}."
            )
        return source

    def _predict(self, X: Rows, output: str) -> Array:
        few = isinstance(X, np.ndarray) and X.shape[:1] <= (FEW_ROWS,)  # holding BLAS takes longer
        with nullcontext(1) if few else self._threads() as n_threads:
            density = self._view().density()
            return density.predict(self._source(X, None, n_threads, reset=False), output)

    def _criteria(self, X: Rows, sample_weight: Rows | None) -> dict[str, float]:
        with self._threads() as n_threads:
            mixture = self._view()
            return criteria(mixture, self._source(X, sample_weight, n_threads, reset=False))

    def predict(self, X: Rows) -> Array:
        """The most probable component of each row, of shape (n_samples,)."""
        return self._predict(X, "labels")

    def predict_proba(self, X: Rows) -> Array:
        """Each component's probability for each row, of shape (n_samples, n_components)."""
        return self._predict(X, "probabilities")

    def score_samples(self, X: Rows) -> Array:
        """The log density of each row, of shape (n_samples,)."""
        return self._predict(X, "log_density")

    def score(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> float:
        """The weighted mean log density of the rows, without any penalty. `y` is ignored."""
        return self._criteria(X, sample_weight)["score"]

    def _n_parameters(self) -> int:
        return self._structure.n_parameters(*np.shape(self.means_))

    def bic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """The Bayesian information criterion; lower is better. Weights count as rows."""
        return self._criteria(X, sample_weight)["bic"]

    def aic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """Akaike's information criterion; lower is better. Weights count as rows."""
        return self._criteria(X, sample_weight)["aic"]

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw rows, sorted by component. Returns them and their components."""
        check_is_fitted(self, ["weights_", "means_", "covariances_"])
        check_integer("n_samples", n_samples, 1)
        means, rng = np.asarray(self.means_), as_generator(self.random_state)
        (K, d), structure = means.shape, self._structure
        uppers = structure.transpose(structure.factor(structure.expand(self.covariances_, K, d)))
        counts = rng.multinomial(n_samples, np.divide(self.weights_, np.sum(self.weights_)))
        X = rng.standard_normal((n_samples, d))
        for k, rows in enumerate(np.split(X, np.cumsum(counts)[:-1])):
            rows[:] = means[k] + structure.product(rows, uppers[k % len(uppers)])
        return X, np.repeat(np.arange(len(counts)), counts)

    def save(self, path: File) -> None:
        """Write the fitted model as .npz without pickle. Every later release can `load` it.

        Parameters
        ----------
        path : path or binary file
            A file at exactly this path is replaced atomically, and keeps its permissions. An
            open file is written from its position, and left open.

        Notes
        -----
        Everything but `callback` is kept.
        """
        self._view()
        fitted = {name: value for name, value in vars(self).items() if _is_fitted_name(name)}
        _files.write(path, self.get_params(deep=False) | {"callback": None}, fitted)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : path or binary file

        Raises
        ------
        ValueError
            If the file is damaged, is no saved model, or comes from a newer release.
        """

        def build(parameters: dict[str, object], fitted: dict[str, object]) -> "FittedMixture":
            model = cls(**parameters)
            for name in filter(_is_fitted_name, fitted):
                setattr(model, name, fitted[name])
            model._view()
            return model

        return cast(Self, _files.read(path, build))


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")
