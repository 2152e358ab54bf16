"""The estimator of a mixture of Student's t distributions."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin

from .._estimators.inference import InferenceMixin
from .._estimators.options import DEFAULT_REG_COVAR, as_df, check_df, check_parameters
from .._estimators.standard_errors import ErrorsMixin, StandardErrors
from .._models.emissions.student import Student, StudentFamily
from .._models.latent.weights import Weights
from .._models.mixture import Mixture
from .._models.prior import MixturePrior
from .._moved import pickled_from
from .._typing import Array, Seed


@pickled_from("spdopt")
class StudentMixture(ErrorsMixin, InferenceMixin["StudentMixture"], DensityMixin, BaseEstimator):
    """A mixture of multivariate t distributions, for clusters with heavy tails.

    Parameters
    ----------
    n_components : int
    df : None, "tied" or float
        The degrees of freedom. None fits them for each component, "tied" fits one number for all,
        and a number holds them. Fitted ones lie between 0.5 and 100,000, where the component is as
        good as Gaussian.
    covariance_type : str
        That of the scales: any that `GaussianMixture` has.
    reg_covar : float
        Added to the diagonal of each scale.
    weights_init, means_init, precisions_init, fixed
        As for `GaussianMixture`. The precisions are the inverses of the scales, and `fixed` also
        takes the name "scales".
    solver : {"lbfgs", "cg", "em"}
        EM's steps here include one of Fisher scoring in the degrees of freedom.
    tol, max_iter, n_init, init_params, search, prior, missing, resolution, background
        As for `GaussianMixture`. The prior is one on the scales.
    random_state, warm_start, verbose, n_threads, callback
        As for `GaussianMixture`.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
        The centres, which are the means if ``df_ > 1``.
    scales_ : ndarray
        Shaped like `GaussianMixture`'s ``covariances_``. A covariance is ``df / (df - 2)`` times
        the scale, and infinite unless ``df > 2``.
    df_ : ndarray of shape (n_components,)
    converged_, n_iter_, lower_bound_, lower_bounds_, n_passes_, prior_, resolution_
        As for `GaussianMixture`.
    background_weight_, background_bounds_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import StudentMixture
    >>> X = np.random.default_rng(0).standard_t(3, (20_000, 1)) + np.tile([[0], [30]], (10_000, 1))
    >>> StudentMixture(2, random_state=0).fit(X).df_.round()
    array([3., 3.])
    """

    _kind, _matrices, _presets = "StudentMixture", "scales_", ("tails",)
    scales_: Array
    df_: Array

    def __init__(
        self,
        n_components: int = 1,
        df: float | str | None = None,
        *,
        covariance_type: str = "full",
        tol: float | str = "auto",
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "auto",
        means_init: ArrayLike | None = None,
        solver: str = "lbfgs",
        search: str | None = "auto",
        prior: str | MixturePrior | None = None,
        missing: str = "error",
        resolution: str | ArrayLike | None = None,
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_threads: int | None = None,
        callback: Callable[["StudentMixture"], object] | None = None,
        weights_init: ArrayLike | None = None,
        precisions_init: ArrayLike | None = None,
        fixed: str | Collection[str] | Mapping[str, ArrayLike] | None = None,
        background: bool | float | None = None,
    ) -> None:
        self.n_components = n_components
        self.df = df
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.means_init = means_init
        self.solver = solver
        self.search = search
        self.prior = prior
        self.missing = missing
        self.resolution = resolution
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_threads = n_threads
        self.callback = callback
        self.weights_init = weights_init
        self.precisions_init = precisions_init
        self.fixed = fixed
        self.background = background

    def _check_options(self) -> None:
        super()._check_options()
        check_df(self.df)

    def _family(self) -> StudentFamily:
        return StudentFamily(self.df)

    def _emissions(self) -> Student:
        ellipsoids = self._ellipsoids()
        self._require("means_", "df_")
        return Student(ellipsoids, as_df("df_", self.df_, len(ellipsoids.means)), self._family())

    def _estimates(self, mixture: Mixture) -> dict[str, Any]:
        assert isinstance(mixture.emissions, Student)
        return super()._estimates(mixture) | {"df": mixture.emissions.df}

    def _errors(self, found: dict[str, Array], mixture: Mixture) -> StandardErrors:
        assert isinstance(mixture.emissions, Student)
        errors, at_bound = super()._errors(found, mixture), mixture.emissions.undetermined
        errors.df = np.where(at_bound, np.inf, found["df"]) if len(at_bound) else found["df"]
        return errors

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        scales: ArrayLike,
        df: ArrayLike,
        covariance_type: str = "full",
        **options: Any,
    ) -> Self:
        """A checked model with these parameters, without a fit.

        Parameters
        ----------
        weights, means, scales, covariance_type, **options
            As for `GaussianMixture.from_parameters`.
        df : float or array-like of shape (n_components,)

        Returns
        -------
        StudentMixture

        Examples
        --------
        >>> from spdopt import StudentMixture
        >>> model = StudentMixture.from_parameters([1], [[0, 0]], [1], 3, "spherical")
        >>> model.condition(0, 5.0).df_
        array([4.])
        """
        ellipsoids, given = check_parameters(weights, means, scales, covariance_type, "scales")
        K = len(ellipsoids.means)
        df = as_df("df", np.full(K, df) if np.ndim(df) == 0 else df, K)
        mixture = Mixture(Student(ellipsoids, df, StudentFamily()), Weights(np.zeros(K)))
        return cls._built(mixture, covariance_type=covariance_type, **options)._adopt(given)
