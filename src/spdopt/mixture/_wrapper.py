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
    estimator: MixtureBase | None

    def _is_default(self, name: str) -> bool:
        value, default = vars(self)[name], self._defaults()[name]
        return type(value) is type(default) and value == default

    def _template(self) -> MixtureBase:
        """A Gaussian mixture with all its options; or its estimator, with those that were given."""
        options = {name: vars(self)[name] for name in self._defaults() if name not in self._own}
        if self.estimator is None:
            return GaussianMixture(**options)
        if not isinstance(self.estimator, MixtureBase):
            raise ValueError(f"estimator must be one of spdopt's mixtures; got {self.estimator!r}.")
        given = {name: value for name, value in options.items() if not self._is_default(name)}
        return clone(self.estimator).set_params(**given)

    def _stored(self) -> dict[str, dict[str, Any]]:
        stored, names = super()._stored(), getattr(self, "feature_names_in_", None)
        template = self.estimator and clone(self.estimator)._aligned(names)
        stored["parameters"]["estimator"] = _stored(template)
        stored["fitted"][self._holder] = _stored(vars(self)[self._holder])
        return stored

    @classmethod
    def _restored(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        parameters = parameters | {"estimator": _restored(parameters.get("estimator"))}
        return super()._restored(parameters, fitted | {cls._holder: _restored(fitted[cls._holder])})
