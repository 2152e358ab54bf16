"""The Gaussian mixture's estimator: parameters in, fitted attributes out."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from types import MethodType
from typing import Any, Self

import sklearn.mixture
from numpy.typing import ArrayLike

from .._estimators.drop_in import DropInMixin
from .._estimators.health import warn_of_ridge
from .._estimators.inference import InferenceMixin
from .._estimators.model import Data
from .._estimators.options import (
    BATCH_METHODS,
    DEFAULT_REG_COVAR,
    METHODS,
    check_parameters,
    refusal,
)
from .._estimators.standard_errors import ErrorsMixin
from .._fitting.fit import FitResult
from .._fitting.stream import StreamModel, follow_stream, new_stream
from .._models.mixture import Mixture
from .._models.prior import MixturePrior
from .._moved import pickled_from
from .._typing import Rows, Seed
from ..solvers import Solver


class _Unavailable(ValueError, AttributeError):
    """So that `hasattr` is False, and a call still gets the reason."""


class _WhereStreaming:
    """A method that a model lacks while its options need a batch solver."""

    def __init__(self, method: Callable[..., "GaussianMixture"]) -> None:
        self.method = method

    def __get__(self, model: "GaussianMixture | None", owner: type) -> Callable[..., Any]:
        options = list[str]()
        with suppress(TypeError, ValueError):  # a bad value is for the fit to name
            options = [] if model is None else model._batch_options()
        for option in options:
            raise _Unavailable(refusal(option, "partial_fit", BATCH_METHODS))
        return self.method if model is None else MethodType(self.method, model)


@pickled_from("spdopt")
class GaussianMixture(
    DropInMixin, ErrorsMixin, InferenceMixin["GaussianMixture"], sklearn.mixture.GaussianMixture
):
    """A Gaussian mixture, fitted by Riemannian L-BFGS: a drop-in for scikit-learn's.

    Parameters
    ----------
    n_components : int
    covariance_type : {"full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"} or str
        Each component has a full covariance, one variance for each column ("diag"), or one
        for all columns ("spherical"). The tied types share theirs among the components. It may
        also be one of mclust's fourteen codes, from "EII" to "VVV", which say whether the volumes,
        shapes and orientations are Equal, Variable or the Identity.
    tol : "auto" or float
        The fit has converged when an iteration gains less than this in mean log-likelihood,
        and the solver expects less than this from going on. "auto" is 1e-6 while that is cheap. A
        longer fit ends, and its search is cut short, once its gains are a small share of its
        sampling error: half its number of parameters over its number of rows.
    reg_covar : float
        Added to the diagonal of each covariance.
    max_iter : int
        The most iterations on the full data. The start and the search come before them, whatever
        it is; but with 0, the model is the start.
    n_init : int
        Fits to make from different starts. The best is kept.
    init_params : {"auto", "split", "kmeans", "k-means++", "random", "random_from_data"}
        How a start is made, from a sample of the rows. "split" grows the mixture from one
        component, by splitting those that gain most. "auto" tries that and "kmeans", and keeps
        the better. The others are scikit-learn's.
    weights_init, means_init, precisions_init : array-like, optional
        Parts of the start, shaped like the attributes. With `means_init`, and "auto" or
        "kmeans", the other parts come from the rows nearest to each mean.
    random_state : int, Generator or RandomState, optional
        Seeds the start, the samples that the solver works on first, and `sample`.
    warm_start : bool
        Start each later fit from the fitted model.
    verbose : int
        If positive, show a progress bar; or without tqdm, lines.
    verbose_interval : int
        Iterations between those lines.
    solver : {"lbfgs", "cg", "trust-region", "sgd", "em"} or Solver
        The first three are preconditioned, take EM's step where that is better, and begin
        on growing samples. An object from `spdopt.solvers` runs plainly, as published.
    prior : "auto", "pooled", "shrink" or MixturePrior, optional
        Maximise the penalised likelihood. "auto" is Hosseini & Sra's, scaled to the data.
        "pooled" shrinks each covariance towards their average: choose it to find clusters
        rather than a density. "shrink" pulls each component towards one Gaussian, and fades as the
        table grows: choose it to predict from a small table.
    n_candidates : int, optional
        Starts of each kind to compare before each fit; Hosseini & Sra use 30. By default 1.
    n_threads : int, optional
        By default as many as BLAS is allowed. It changes no bit of the result.
    callback : callable, optional
        Called after each iteration with a fitted copy of the estimator, for instance to
        `save` it. It can end the fit by raising ``StopIteration``.
    search : {"auto", "thorough", None}
        How hard to look for a better optimum, by splitting, merging and removing components.
        "auto" does nothing after a given or warm start, or with ``solver="em"`` or a solver
        object. "thorough" goes on while it gains.
    fixed : str, collection of str or dict, optional
        Which of "weights", "means" and "covariances" keep the values of `weights_init`,
        `means_init` and `precisions_init`. A dictionary gives a boolean mask over the
        components for each, such as ``{"means": [True, False]}``. It needs a batch solver.
    missing : {"error", "marginalize"}
        With "marginalize", NaN, masked entries and pandas' NA are missing at random, and every
        method uses the density of what was observed.
    resolution : "auto", float or array-like of shape (n_features,), optional
        The step that the values were rounded to, or one for each column, with 0 for a continuous
        one. "auto" reads them from the data. The fit then allows for the rounding, so that no
        component is narrower than it: each variance gains a twelfth of the squared step.
    background : bool or float, optional
        Add a component of constant density, for outliers. With True, that is one over the volume
        of the data's bounding box; a number is the density itself. Its label is -1, and it has the
        last column of `predict_proba`. It needs a batch solver.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
    covariances_ : ndarray
        Of shape (K, d, d) if "full", (d, d) if "tied", (K, d) if "diag", (K,) if "spherical",
        (d,) if "tied-diag" and () if "tied-spherical". mclust's codes for these types have the
        same shapes; "VEI" and "EVI" have (K, d), and the others (K, d, d).
    precisions_, precisions_cholesky_ : ndarray
        Of the same shape. The latter is upper triangular.
    background_weight_ : float
        What `weights_` lack of 1.
    background_bounds_ : ndarray of shape (2, n_features)
        Only with a background: the corners of the box that has its density. It samples from there.
    converged_ : bool
    n_iter_ : int
        The best fit's iterations on the full data.
    lower_bound_ : float
        The mean log-likelihood of the returned model on the training data.
    lower_bounds_ : list of float
        A lower bound on the same after each iteration.
    n_passes_ : float
        The work of the whole fit, in passes over the data.
    prior_ : MixturePrior or None
        The prior, with its mean and scale filled in.
    resolution_ : ndarray of shape (n_features,)
        The steps that the fit allowed for. All are 0 without `resolution`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after a fit on a data frame whose column names are strings.

    See Also
    --------
    select_n_components : Choose `n_components` and `covariance_type`.
    BayesianGaussianMixture : Let the fit empty the components that it does not need.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from spdopt import GaussianMixture
    >>> X = load_iris().data
    >>> model = GaussianMixture(3, random_state=0).fit(X)
    >>> sorted(model.weights_.round(2).tolist())
    [0.3, 0.33, 0.37]
    >>> round(model.score(X), 2)
    -1.2
    """

    _kind, _original = "GaussianMixture", sklearn.mixture.GaussianMixture
    _methods, _presets = METHODS, ()

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float | str = "auto",
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        init_params: str = "auto",
        weights_init: ArrayLike | None = None,
        means_init: ArrayLike | None = None,
        precisions_init: ArrayLike | None = None,
        random_state: Seed = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
        solver: str | Solver = "lbfgs",
        prior: str | MixturePrior | None = None,
        n_candidates: int | None = None,
        n_threads: int | None = None,
        callback: Callable[["GaussianMixture"], object] | None = None,
        search: str | None = "auto",
        fixed: str | Collection[str] | Mapping[str, ArrayLike] | None = None,
        missing: str = "error",
        resolution: str | ArrayLike | None = None,
        background: bool | float | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weights_init = weights_init
        self.means_init = means_init
        self.precisions_init = precisions_init
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.verbose_interval = verbose_interval
        self.solver = solver
        self.prior = prior
        self.n_candidates = n_candidates
        self.n_threads = n_threads
        self.callback = callback
        self.search = search
        self.fixed = fixed
        self.missing = missing
        self.resolution = resolution
        self.background = background

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        problem = result.problem
        stream = new_stream(problem.source, problem.config, problem.setting.seed, consumed=True)
        return super()._attributes(result, bound) | {"_stream_": stream}

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        covariance_type: str = "full",
        **options: Any,
    ) -> Self:
        """A checked model with these parameters, without a fit.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            They sum to 1.
        means : array-like of shape (n_components, n_features)
        covariances : array-like
            Shaped like ``covariances_`` for this type.
        covariance_type : str
        **options
            Other parameters of the estimator, such as `random_state` or `warm_start`.

        Returns
        -------
        GaussianMixture

        Examples
        --------
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture.from_parameters([0.5, 0.5], [[0], [10]], [1, 4], "spherical")
        >>> model.predict([[2], [6]])
        array([0, 1])
        """
        parts = weights, means, covariances, covariance_type
        ellipsoids, given = check_parameters(*parts, "covariances")
        model = cls._built(Mixture.gaussian(ellipsoids), covariance_type=covariance_type, **options)
        return model._adopt(given)

    @_WhereStreaming
    def partial_fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Learn from the next part of a stream, by one shuffled pass of SGD over it.

        The first rows make the start and size the prior, so they should be like the rest. While
        they are few, the model keeps them, and starts afresh whenever they have doubled.
        After `fit`, it continues that model. Pickling, or `save` and `load`, between
        calls changes nothing. The arguments are those of `fit`. Afterwards ``lower_bound_``
        is the score on these rows, and ``n_iter_`` counts the calls. A model with `fixed`, a
        `background` or constrained covariances lacks this method.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np
        >>> from spdopt import GaussianMixture
        >>> model = GaussianMixture(random_state=0)
        >>> for part in np.random.default_rng(0).normal(5, 1, (10, 1000, 1)):
        ...     model = model.partial_fit(part)
        >>> model.means_.round(1)
        array([[5.]])
        """
        is_first = not hasattr(self, "precisions_cholesky_")
        return self._on_data(X, self._follow, reset=is_first, sample_weight=sample_weight)

    def _follow(self, data: Data) -> Self:
        plan, learnt = self._planned(data), None
        if hasattr(self, "precisions_cholesky_"):
            kept = (getattr(self, name, None) for name in ("prior_", "resolution_", "_stream_"))
            learnt = StreamModel(self._origin().mixture.as_gaussian(), *kept)
        else:
            self._check_rows(data)
        result, stream = follow_stream(data.source, plan.config, learnt)
        attributes = self._attributes(result, result.run.lower_bounds[0])
        if learnt is None:  # later parts may be too small to tell
            warn_of_ridge(result, data.names)
        own = {"_stream_": stream, "n_iter_": stream["calls"]}
        return self._adopt(data.columns | attributes | own)
