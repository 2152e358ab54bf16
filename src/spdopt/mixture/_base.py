"""The one base of the mixture estimators: fit, predict, score, sample and save."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._blas import UNTHREADED_WIDTH, serial_blas
from .._rows import Source, as_source
from .._typing import Array, Rows, Seed
from .._validation import as_generator, check_integer, check_option
from . import _files, _health
from ._archive import File
from ._columns import check_columns, column_attributes
from ._labels import aligned_options
from ._progress import Progress
from .fitting import FitConfig, FitResult, Origin, fit_mixture
from .model import FEW_ROWS, STRUCTURES, Density, Mixture, Structure

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator as _Estimator
else:
    _Estimator = object


class MixtureBase(_Estimator):
    """An estimator lists this before a subclass of scikit-learn's `BaseEstimator`.

    It adds a constructor and `_config`, and may extend `_attributes`.
    """

    #: The name of the public class, in saved files.
    _kind: ClassVar[str]
    n_components: int
    covariance_type: str
    random_state: Seed
    warm_start: bool
    verbose: int
    verbose_interval: int
    n_threads: int | None
    callback: Callable[..., object] | None
    missing: str
    weights_: Array
    means_: Array
    covariances_: Array
    precisions_: Array
    precisions_cholesky_: Array
    n_features_in_: int

    def __setstate__(self, state: dict[str, object]) -> None:
        """Parameters that are newer than the pickle take their defaults."""
        parameters = inspect.signature(getattr(import_module("spdopt"), self._kind)).parameters
        super().__setstate__({name: each.default for name, each in parameters.items()} | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.array_api_support, tags.input_tags.allow_nan = False, self._allow_nan
        return tags

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    @abstractmethod
    def _check_options(self) -> None:
        """All that can be checked before any data are read."""

    @abstractmethod
    def _config(self, n_features: int) -> FitConfig: ...

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        """The fitted ones."""
        (problem, run), n_iter = result, len(result.run.lower_bounds)
        return {
            **run.end.mixture.attributes(),
            "converged_": run.converged,
            "n_iter_": n_iter,
            "lower_bound_": score,
            "lower_bounds_": [*run.lower_bounds[:-1], score][:n_iter],
            "n_passes_": problem.counter.rows / problem.source.n_rows,
            "resolution_": problem.resolution.copy(),
        }

    def _adopt(self, attributes: dict[str, object]) -> Self:
        """By one assignment, which no interrupt can split. None removes the columns' names."""
        state = vars(self) | attributes
        if state.get("feature_names_in_", ()) is None:
            del state["feature_names_in_"]
        self.__dict__ = state
        return self

    def _aligned(self, names: object) -> Self:
        """A copy, whose labelled parameters are arrays in the order of these columns."""
        if not isinstance(names, Iterable):
            return self
        return copy.copy(self)._adopt(aligned_options(vars(self), self._structure, list(names)))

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
        self, X: Rows, sample_weight: Rows | None, n_threads: int, *, reset: bool
    ) -> tuple[Source, FitConfig, dict[str, object]]:
        """The rows of a fit, its options, and the attributes that describe the columns."""
        self._check_options()
        if reset:
            source = as_source(X, sample_weight, n_threads, self._allow_nan)
            columns = column_attributes(X, source.n_features)
        else:
            source, columns = self._source(X, sample_weight, n_threads), {}
        names = (vars(self) | columns).get("feature_names_in_")
        config = self._aligned(names)._config(source.n_features)
        _health.check_size(config, source)
        source.look_for_missing()
        return source, config, columns

    def _progress(
        self, restart: int, columns: dict[str, object]
    ) -> AbstractContextManager[Progress | None]:
        def call_back(result: FitResult) -> None:
            if self.callback is not None:
                attributes = self._attributes(result, result.run.lower_bounds[-1])
                self.callback(copy.copy(self)._adopt(columns | attributes))

        if not self.verbose and self.callback is None:
            return nullcontext()
        return Progress(self.verbose, self.verbose_interval, restart, call_back)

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
        warm = self._is_warm()
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source, config, columns = self._prepare(X, sample_weight, n_threads, reset=not warm)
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
    def _allow_nan(self) -> bool:
        return self.missing == "marginalize"

    def _threads(self) -> AbstractContextManager[int, None]:
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)
        return serial_blas(self.n_threads)

    def _source(
        self, X: Rows, sample_weight: Rows | None, n_threads: int, allow_nan: bool = False
    ) -> Source:
        """Rows with the fitted model's columns."""
        source = as_source(X, sample_weight, n_threads, allow_nan or self._allow_nan)
        check_columns(self, X, source.n_features)
        self._check_width(source)  # an assigned model has no n_features_in_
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
        self._require("weights_", "means_", "covariances_")
        integral = isinstance(n_samples, float) and float(n_samples).is_integer()
        n_samples = check_integer("n_samples", int(n_samples) if integral else n_samples, 1)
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
        fitted = {name: value for name, value in vars(self).items() if _files.is_fitted_name(name)}
        options = self._aligned(fitted.get("feature_names_in_")).get_params(deep=False)
        _files.write(path, self._kind, options | {"callback": None}, fitted)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : path or binary file
            An open file is read from its position to the end of that model, and left open.

        Returns
        -------
        GaussianMixture or BayesianGaussianMixture

        Raises
        ------
        ValueError
            If the file is damaged, is no saved model, or comes from a newer release.
        """

        def build(parameters: dict[str, object], fitted: dict[str, object]) -> "MixtureBase":
            model = cls(**parameters)
            for name in filter(_files.is_fitted_name, fitted):
                setattr(model, name, fitted[name])
            model._view()
            return model

        return cast(Self, _files.read(path, cls._kind, build))
