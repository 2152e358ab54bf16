"""What the classifier and the imputer share: a mixture as a template, and files that hold it."""

from typing import Any, ClassVar, Self

from sklearn.base import clone

from .._estimators.base import Estimator
from .._estimators.mixture import MixtureBase
from ._bayesian import BayesianGaussianMixture
from ._factor import FactorMixture
from ._gaussian import GaussianMixture
from ._student import StudentMixture

_MIXTURES = GaussianMixture, BayesianGaussianMixture, StudentMixture, FactorMixture
#: Where a template has None for these, the wrapper's defaults hold.
_OPEN = ("prior", "resolution")
_SAVED: dict[str, type[MixtureBase]] = {each._kind: each for each in _MIXTURES}


def _stored(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_stored, value)]
    if value is not None and value._kind not in _SAVED:
        raise ValueError(f"A {value._kind} in another estimator cannot be saved. Use pickle.")
    return value and {"kind": value._kind, **value._stored()}


def _restored(value: Any) -> Any:
    """Before format 4, a mixture had no kind."""
    if isinstance(value, list):
        return [*map(_restored, value)]
    kind = value and _SAVED[value.get("kind", "GaussianMixture")]
    return value and kind._restored(value["parameters"], value["fitted"])


class Wrapper(Estimator):
    #: The attribute that has its fitted mixtures.
    _holder: ClassVar[str]
    #: Its parameters that are not a mixture's.
    _own: ClassVar[tuple[str, ...]] = ("estimator",)
    estimator: MixtureBase | None = None

    def _options(self) -> dict[str, Any]:
        """With any that a subclass adds."""
        return super()._options() | self.get_params(deep=False)

    def _asked(self, name: str) -> Any:
        """Its estimator's parameter, unless its own was changed or that one was left open."""
        default = self._defaults().get(name)
        own = getattr(self, name, default)
        is_changed = type(own) is not type(default) or own != default
        if is_changed or not hasattr(self.estimator, name):
            return own
        theirs = getattr(self.estimator, name)
        return own if theirs is None and name in _OPEN else theirs

    def _template(self) -> MixtureBase:
        if not isinstance(self.estimator, MixtureBase | None):
            raise ValueError(f"estimator must be one of spdopt's mixtures; got {self.estimator!r}.")
        template = GaussianMixture() if self.estimator is None else clone(self.estimator)
        asked = {name: self._asked(name) for name in self._options() if name not in self._own}
        for name in asked.keys() - template._defaults():
            value, default = asked.pop(name), self._defaults().get(name)
            if name in self._defaults() and value is not None and value != default:
                raise ValueError(f"{template._kind} has no {name}, so it cannot be {value!r}.")
        return template._with(**asked)

    def _stored(self) -> dict[str, dict[str, Any]]:
        stored, names = super()._stored(), getattr(self, "feature_names_in_", None)
        if self.estimator is not None:
            stored["parameters"]["estimator"] = _stored(clone(self.estimator)._aligned(names))
        stored["fitted"][self._holder] = _stored(vars(self)[self._holder])
        return stored

    @classmethod
    def _restored(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        if "estimator" in parameters:
            parameters = parameters | {"estimator": _restored(parameters["estimator"])}
        return super()._restored(parameters, fitted | {cls._holder: _restored(fitted[cls._holder])})
