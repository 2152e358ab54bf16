"""What all the estimators of this package share: their state, threads, columns and files."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._blas import serial_blas
from .._rows import Source
from .._typing import Array, Seed
from .._validation import check_integer, check_option
from . import _files
from ._archive import File
from ._columns import check_columns
from ._labels import aligned_options
from ._progress import Progress
from .fitting import FitResult
from .model import STRUCTURES, Structure

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator as _Estimator
else:
    _Estimator = object

_OPTIONAL = ("feature_names_in_", "background_bounds_")


class ModelBase(_Estimator):
    """An estimator lists this before a subclass of scikit-learn's `BaseEstimator`."""

    #: The name of the public class, in saved files.
    _kind: ClassVar[str]
    n_components: int
    covariance_type: str
    random_state: Seed
    verbose: int
    verbose_interval: int = 10
    n_threads: int | None
    callback: Callable[..., object] | None
    missing: str
    means_: Array
    n_features_in_: int

    @abstractmethod
    def _check_fitted(self) -> None:
        """That it has all its attributes, and that they suit each other."""

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        """The fitted ones, for an estimator that is one fit."""
        raise NotImplementedError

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

    def _adopt(self, attributes: dict[str, object]) -> Self:
        """By one assignment, which no interrupt can split. None removes an optional one."""
        state = vars(self) | attributes
        self.__dict__ = {n: v for n, v in state.items() if v is not None or n not in _OPTIONAL}
        return self

    def _aligned(self, names: object) -> Self:
        """A copy, whose labelled parameters are arrays in the order of these columns."""
        if not isinstance(names, Iterable):
            return self
        return copy.copy(self)._adopt(aligned_options(vars(self), self._structure, list(names)))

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

    @property
    def _structure(self) -> Structure:
        check_option("covariance_type", self.covariance_type, STRUCTURES)
        return STRUCTURES[self.covariance_type]

    def _require(self, *needed: str) -> None:
        lacking = [name for name in needed if not hasattr(self, name)]
        if 0 < len(lacking) < len(needed):
            raise NotFittedError(
                f"This {type(self).__name__} lacks {' and '.join(lacking)}. Call fit, or assign "
                f"what is lacking{', or use from_parameters' * hasattr(self, 'from_parameters')}."
            )
        if lacking:
            check_is_fitted(self, needed)

    @property
    def _allow_nan(self) -> bool:
        return self.missing == "marginalize"

    def _threads(self) -> AbstractContextManager[int, None]:
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)
        return serial_blas(self.n_threads)

    def _check_columns(self, X: object, source: Source) -> None:
        check_columns(self, X, source.n_features)
        self._check_width(source)  # an assigned model has no n_features_in_

    def _check_width(self, source: Source) -> None:
        if source.n_features != np.shape(self.means_)[1]:
            raise ValueError(
                f"X has {source.n_features} features, but means_ has {np.shape(self.means_)[1]}."
            )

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
        _files.write(path, self._kind, **self._stored())

    def _stored(self) -> dict[str, dict[str, Any]]:
        self._check_fitted()
        fitted = {name: value for name, value in vars(self).items() if _files.is_fitted_name(name)}
        options = self._aligned(fitted.get("feature_names_in_")).get_params(deep=False)
        return {
            "parameters": options | {"callback": None} if self.callback else options,
            "fitted": fitted,
        }

    @classmethod
    def _restored(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        model = cls(**parameters)._adopt(
            {n: fitted[n] for n in filter(_files.is_fitted_name, fitted)}
        )
        model._check_fitted()
        return model

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : path or binary file
            An open file is read from its position to the end of that model, and left open.

        Returns
        -------
        An estimator of this class

        Raises
        ------
        ValueError
            If the file is damaged, is no saved model, or comes from a newer release.
        """
        return _files.read(path, cls._kind, cls._restored)
