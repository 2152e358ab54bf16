"""What all estimators share: their state, threads, columns and files."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._blas import UNTHREADED_WIDTH, serial_blas
from .._models.covariance import STRUCTURES, Structure
from .._typing import Array
from .._validation import check_integer, check_option
from . import files
from .archive import File
from .names import aligned_options

_OPTIONAL = ("feature_names_in_", "background_bounds_", "_sticks_")


class Estimator(BaseEstimator):
    #: The name of the public class, in saved files.
    _kind: ClassVar[str]
    #: The values that `covariance_type` may have.
    _types: ClassVar[Collection[str]] = STRUCTURES
    n_components: Any
    covariance_type: Any
    n_threads: int | None = None
    missing: str = "error"
    verbose_interval: int = 10
    callback: Callable[..., object] | None = None

    @abstractmethod
    def _check_fitted(self) -> None:
        """That it has all its attributes, and that they suit each other."""

    # Its state.

    @classmethod
    @cache
    def _defaults(cls) -> dict[str, object]:
        """Those of the public class, whatever a subclass takes."""
        public = next(each for each in cls.__mro__ if "_kind" in vars(each))
        return {name: each.default for name, each in inspect.signature(public).parameters.items()}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Parameters that are newer than the pickle take their defaults."""
        super().__setstate__(self._defaults() | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.array_api_support, tags.input_tags.allow_nan = False, self._allow_nan
        return tags

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def _adopt(self, attributes: dict[str, Any]) -> Self:
        """By one assignment, which no interrupt can split. None removes an optional one."""
        state = vars(self) | attributes
        for name in _OPTIONAL:
            if name in state and state[name] is None:
                del state[name]
        self.__dict__ = state
        return self

    def _with(self, **changes: object) -> Self:
        """A copy with other parameters."""
        twin = self.__copy__()
        for name, value in changes.items():
            setattr(twin, name, value)
        return twin

    def _options(self) -> dict[str, Any]:
        """Its parameters. A subclass may have made some of them properties, or left them out."""
        return {name: getattr(self, name, default) for name, default in self._defaults().items()}

    def _require(self, *needed: str) -> None:
        """A name with a leading underscore is where a property keeps its value."""
        lacking = [name.removeprefix("_") for name in needed if not hasattr(self, name)]
        if 0 < len(lacking) < len(needed):
            other = ", or use from_parameters" if hasattr(self, "from_parameters") else ""
            raise NotFittedError(
                f"This {type(self).__name__} lacks {' and '.join(lacking)}. Call fit, or assign "
                f"what is lacking{other}."
            )
        if lacking:
            check_is_fitted(self, needed)

    @property
    def _structure(self) -> Structure:
        check_option("covariance_type", self.covariance_type, STRUCTURES)
        return STRUCTURES[self.covariance_type]

    @property
    def _allow_nan(self) -> bool:
        return self.missing == "marginalize"

    def _threads(self) -> AbstractContextManager[int, None]:
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)
        return serial_blas(self.n_threads)

    def _threads_for(self, X: object, few_rows: int) -> AbstractContextManager[int, None]:
        """On so little, BLAS starts no threads, and holding it would take longer than the work."""
        if isinstance(X, np.ndarray) and X.size <= UNTHREADED_WIDTH and X.shape[:1] <= (few_rows,):
            return nullcontext(1)
        return self._threads()

    def _aligned(self, names: Array | None) -> Self:
        """A copy, whose labelled parameters are arrays in the order of these columns."""
        if names is None:
            return self
        given = self._options() | {"means_": getattr(self, "means_", None)}
        aligned = aligned_options(given, self._structure, list(names))
        return self._with(**{n: value for n, value in aligned.items() if value is not given[n]})

    # Files.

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
        self._check_fitted()
        files.write(path, self._kind, **self._stored())

    def _stored(self) -> dict[str, dict[str, Any]]:
        fitted = {name: value for name, value in vars(self).items() if files.is_stored_name(name)}
        options = self._aligned(getattr(self, "feature_names_in_", None)).get_params(deep=False)
        if "callback" in options:
            options["callback"] = None
        return {"parameters": options, "fitted": fitted}

    @classmethod
    def _restored(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        kept = {name: value for name, value in fitted.items() if files.is_stored_name(name)}
        return cls(**parameters)._adopt(kept)

    @classmethod
    def _loaded(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        model = cls._restored(parameters, fitted)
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

        return files.read(path, cls._kind, cls._loaded)
