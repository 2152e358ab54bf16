"""Being one of scikit-learn's mixtures, for the programs that rely on that."""

import copy
import inspect
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from .._fitting.tuning import Tuning
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.emissions.gaussian import Gaussian
from .._models.mixture import Mixture, log_of
from .._typing import Array, Rows
from .files import is_fitted_name
from .mixture import MixtureBase
from .overrides import warn_of_overrides

_STEPS = ("_e_step", "_m_step", "_initialize", "_initialize_parameters", "_compute_lower_bound")
_DENSITIES = ("log_prob", "log_weights", "weighted_log_prob", "log_prob_resp")
_UPDATES = ("weights", "means", "precisions")
#: scikit-learn's fit and predictions call these. Ours are compiled, and do not.
_BYPASSED = (*_STEPS, *(f"_estimate_{name}" for name in (*_DENSITIES, *_UPDATES)))
_OURS = ("_stream_", "prior_", "n_passes_", "resolution_", "_emptied_", "background_weight_")
_LIKE_COVARIANCES = {"precisions_init", "covariances_", "precisions_", "precisions_cholesky_"}


class DropInMixin(MixtureBase):
    """For the two estimators that subclass scikit-learn's mixtures."""

    #: The class of scikit-learn that this one stands for.
    _original: ClassVar[type[BaseEstimator]]
    _parameter_constraints: ClassVar[dict[str, object]] = {}  # `fit` has its own checks
    init_params: str
    n_candidates: int | None = None

    def _emissions(self) -> Gaussian:
        means, upper = self._checked("precisions_cholesky_")
        return Gaussian(Ellipsoids.viewing(self._structure, means, upper))

    def _to_sample(self) -> Mixture:
        """As in scikit-learn, it is `covariances_` that counts here."""
        return Mixture(Gaussian(self._ellipsoids()), self._latent(log_of(self.weights_)))

    def _check_options(self) -> None:
        super()._check_options()
        way_out = (
            "To hold parameters, use fixed=; for a step of your own, subclass "
            f"sklearn.mixture.{self._kind}."
        )
        warn_of_overrides(self, _BYPASSED, way_out, self._original)

    def _estimate_log_prob(self, X: Array, xp: object = None) -> Array:
        if self._their_type != self.covariance_type:
            return self.to_sklearn()._estimate_log_prob(X)
        return super()._estimate_log_prob(X)

    def _estimate_weighted_log_prob(self, X: Rows, xp: object = None) -> Array:
        """scikit-learn's private name for `score_components`, which many programs call.

        As there, the columns' names are not checked.
        """
        with self._threads() as n_threads:
            source = self._rows(X, n_threads)
            self._check_width(source)
            return self._density().predict(source, "scores")

    def _initialize_parameters(self, X: Array, random_state: object, **options: object) -> None:
        """scikit-learn's start, for programs that run its steps themselves."""
        twin = copy.copy(self)
        twin.init_params = self._their_init
        self._original._initialize_parameters(twin, X, random_state, **options)
        self.__dict__.update(vars(twin), init_params=self.init_params)

    @property
    def _their_init(self) -> str:
        return "kmeans" if self.init_params in ("auto", "split") else self.init_params

    @property
    def _widened(self) -> bool:
        """Whether scikit-learn needs a copy of the shared variances for each component."""
        return self._structure.name.startswith("tied-")

    @property
    def _their_type(self) -> str:
        structure = self._structure
        nearest = structure.untied if structure.is_constrained else structure
        return nearest.name.removeprefix("tied-")

    def _their_options(self) -> dict[str, object]:
        names = inspect.signature(self._original).parameters
        own = self._aligned(getattr(self, "feature_names_in_", None))
        options = {name: getattr(own, name) for name in names} | {"init_params": self._their_init}
        if isinstance(options["tol"], str):
            options["tol"] = Tuning.precise_tol
        if isinstance(self.random_state, np.random.Generator):
            options["random_state"] = int(copy.deepcopy(self.random_state).integers(2**31))
        return options

    def to_sklearn(self) -> BaseEstimator:
        """This model as scikit-learn's own class, for tools that look up the exact type.

        Returns
        -------
        sklearn.mixture.GaussianMixture or BayesianGaussianMixture
            Fitted, with copies of the attributes. "tied-diag" and "tied-spherical" become "diag"
            and "spherical", and mclust's types the nearest that holds them. Parameters that
            scikit-learn lacks are left out.

        Examples
        --------
        >>> import sklearn.mixture
        >>> from spdopt import GaussianMixture
        >>> theirs = GaussianMixture().fit([[1.0], [3.0]]).to_sklearn()
        >>> type(theirs) is sklearn.mixture.GaussianMixture
        True
        """
        K = len(self._view().means)
        if hasattr(self, "background_bounds_"):
            raise ValueError("scikit-learn's mixtures have no background, so none holds this one.")
        options = self._their_options() | {"n_components": K}
        fitted = {n: v for n, v in vars(self).items() if is_fitted_name(n) and n not in _OURS}
        options["covariance_type"] = self._their_type
        if self._widened:
            for values in (options, fitted):
                for name in set(values) & _LIKE_COVARIANCES:
                    if values[name] is not None:
                        values[name] = np.array([values[name]] * K)
        model = self._original(**copy.deepcopy(options))
        model.__dict__.update(copy.deepcopy(fitted))
        return model
