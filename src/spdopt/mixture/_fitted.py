"""What a fitted mixture can do: predict, score, sample, and be saved."""

from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted, validate_data

from .._blas import UNTHREADED_WIDTH, serial_blas
from .._rows import Source, as_source, is_dask, with_visible_names
from .._typing import Array, Rows, Seed
from .._validation import as_generator, check_integer, check_option
from . import _files
from ._archive import File
from .model import FEW_ROWS, STRUCTURES, Density, Mixture, Structure, criteria


class FittedMixture(DensityMixin, BaseEstimator):
    """The methods of a mixture that only read its fitted attributes."""

    #: The name of the public class, in saved files.
    _kind: ClassVar[str]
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

    def _require(self, *needed: str) -> None:
        lacking = [name for name in needed if not hasattr(self, name)]
        if 0 < len(lacking) < len(needed):
            raise NotFittedError(
                f"This {type(self).__name__} lacks {' and '.join(lacking)}. Call fit, assign "
                "what is lacking, or use GaussianMixture.from_parameters."
            )
        if lacking:
            check_is_fitted(self, needed)

    def _view(self) -> Mixture:
        """Built from the public attributes each time, as users may change them."""
        self._require("weights_", "means_", "precisions_cholesky_")
        structure, upper, shape = self._structure, self.precisions_cholesky_, np.shape(self.means_)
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

    @property
    def _tolerant(self) -> bool:
        """Whether entries may be missing."""
        return False

    def _threads(self) -> AbstractContextManager[int, None]:
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)
        return serial_blas(self.n_threads)

    def _source(
        self,
        X: Rows,
        sample_weight: Rows | None,
        n_threads: int,
        *,
        reset: bool,
        tolerant: bool = False,
    ) -> Source:
        source = as_source(X, sample_weight, n_threads, tolerant or self._tolerant)
        # Only data frames carry names; for the rest, the number of columns is all it needs.
        template: object = np.empty((0, source.n_features))
        if hasattr(X, "columns"):
            template = getattr(X, "_meta") if is_dask(X) else with_visible_names(X)  # noqa: B009
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            validate_data(self, template, skip_check_array=True, reset=reset)
        elif reset:  # the same, without the time that scikit-learn takes to find no names
            self.n_features_in_ = source.n_features
        elif source.n_features != getattr(self, "n_features_in_", source.n_features):
            validate_data(self, template, skip_check_array=True, reset=reset)
        if not reset:  # an assigned model has no n_features_in_
            self._check_width(source)
        return source

    def _check_width(self, source: Source) -> None:
        if source.n_features != np.shape(self.means_)[1]:
            raise ValueError(
                f"X has {source.n_features} features, but means_ has {np.shape(self.means_)[1]}."
            )

    def _predict(self, X: Rows, output: str) -> Array:
        # On so little, BLAS starts no threads, and holding it would take longer than the work.
        few = (
            isinstance(X, np.ndarray) and X.size <= UNTHREADED_WIDTH and X.shape[:1] <= (FEW_ROWS,)
        )
        with nullcontext(1) if few else self._threads() as n_threads:
            density = self._density()
            return density.predict(self._source(X, None, n_threads, reset=False), output)

    def _criteria(self, X: Rows, sample_weight: Rows | None) -> dict[str, float]:
        with self._threads() as n_threads:
            mixture, density = self._view(), self._density()
            source = self._source(X, sample_weight, n_threads, reset=False)
            return criteria(mixture, source, density=density)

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
        return self._criteria(X, sample_weight)["score"]

    def _estimate_weighted_log_prob(self, X: Rows, xp: object = None) -> Array:
        """scikit-learn's private name for `score_components`, which many programs call.

        As there, the columns' names are not checked.
        """
        with self._threads() as n_threads:
            source = as_source(X, None, n_threads, self._tolerant)
            self._check_width(source)
            return self._density().predict(source, "scores")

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
        self._require("weights_", "means_", "covariances_")
        whole = isinstance(n_samples, float) and float(n_samples).is_integer()
        n_samples = check_integer("n_samples", int(n_samples) if whole else n_samples, 1)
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

        Examples
        --------
        >>> import io
        >>> from spdopt import GaussianMixture
        >>> file = io.BytesIO()
        >>> GaussianMixture().fit([[1.0], [3.0]]).save(file)
        >>> GaussianMixture.load(io.BytesIO(file.getvalue())).means_.round(6)
        array([[2.]])
        """
        self._view()
        fitted = {name: value for name, value in vars(self).items() if is_fitted_name(name)}
        _files.write(path, self._kind, self.get_params(deep=False) | {"callback": None}, fitted)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : path or binary file

        Returns
        -------
        GaussianMixture or BayesianGaussianMixture

        Raises
        ------
        ValueError
            If the file is damaged, is no saved model, or comes from a newer release.
        """

        def build(parameters: dict[str, object], fitted: dict[str, object]) -> "FittedMixture":
            model = cls(**parameters)
            for name in filter(is_fitted_name, fitted):
                setattr(model, name, fitted[name])
            model._view()
            return model

        return cast(Self, _files.read(path, cls._kind, build))


def is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")
