"""The Gaussian mixture's estimator: parameters in, fitted attributes out."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np
import sklearn.mixture
from numpy.typing import ArrayLike

from .._moved import pickled_from
from .._rows import as_source
from .._typing import Array, Rows, Seed
from .._validation import as_matrix, check_integer, check_option, check_real
from ..solvers import Solver
from . import _health, _options
from ._base import MixtureBase
from ._criteria import CriteriaMixin
from ._inference import InferenceMixin
from ._labels import by_name, labels_of
from ._sklearn import DropInMixin
from ._standard_errors import StandardErrors, standard_errors
from .fitting import (
    FitConfig,
    FitResult,
    Given,
    StreamModel,
    as_fixed,
    check_combination,
    check_constraint,
    check_weights,
    follow_stream,
    new_stream,
)
from .model import STRUCTURES, Background, Mixture, MixturePrior


@pickled_from("spdopt")
class GaussianMixture(
    DropInMixin, InferenceMixin, CriteriaMixin, MixtureBase, sklearn.mixture.GaussianMixture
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

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float | str = "auto",
        reg_covar: float = _health.DEFAULT_REG_COVAR,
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

    def _check_options(self) -> None:
        _options.check_shared(self)
        if self.n_candidates is not None:
            check_integer("n_candidates", self.n_candidates, 1)
        _options.check_prior(self.prior)
        self._check_combinations(self.solver)
        self._warn_of_overrides()

    def _check_combinations(self, method: str | Solver) -> None:
        used = {
            "fixed": as_fixed(self.fixed, self._structure, self.n_components),
            "background": self._background(),
            "constrained covariances": self._structure.is_constrained,
        }
        for option in filter(used.get, used):
            check_combination(option, method)

    def _background(self) -> Background | None:
        if self.background is None or isinstance(self.background, bool | np.bool_):
            return Background(np.empty(0)) if self.background else None
        density = check_real("background, if not True or None,", self.background, strict=True)
        return Background(np.empty(0), wanted=density)

    def _config(self, n_features: int) -> FitConfig:
        structure, K = self._structure, self.n_components
        given = Given.check(
            structure, K, n_features, self.weights_init, self.means_init, self.precisions_init
        )
        if fixed := as_fixed(self.fixed, structure, K):
            given.check_fixed(fixed, structure, n_features)
        return _options.config(self, n_features, given=given, fixed=fixed, part=self._background())

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        problem, attributes = result.problem, super()._attributes(result, score)
        fixed = problem.config.fixed
        if (
            fixed and fixed.weights.any() and not problem.part
        ):  # to the bit, which logarithms are not
            given, found = np.asarray(self.weights_init), np.asarray(attributes["weights_"])
            attributes["weights_"] = np.where(fixed.weights, given, found)
        return attributes | {
            "_stream_": new_stream(problem, consumed=True),
        }

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Any]:
        return {"background_weight_": 0.0, "background_bounds_": None} | super()._parameters(
            mixture
        )

    def _with_background(self, mixture: Mixture) -> Mixture:
        if (box := getattr(self, "background_bounds_", None)) is None:
            return mixture
        mixture.log_weights = mixture.log_weights - np.logaddexp.reduce(mixture.log_weights)
        return mixture.having(Background.of(np.asarray(box, float), self.background_weight_))

    def _view(self) -> Mixture:
        return self._with_background(super()._view())

    def _to_sample(self) -> Mixture:
        return self._with_background(super()._to_sample())

    def fit(
        self,
        X: Rows,
        y: object = None,
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> Self:
        """Fit the mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, HDF5 or Zarr data set, or Dask array.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            An integer weight equals repeating the row, and zero equals removing it.
        labels : array-like of shape (n_samples,), optional
            The component that each row is known to come from, or -1 where that is unknown. The
            likelihood, and so ``lower_bound_``, then has only that component's term for the row.
            `predict` knows nothing of these labels.

        Returns
        -------
        self
        """
        if labels is not None:
            self._check_options()
            check_combination("labels", self.solver)
        return self._fit(X, sample_weight, labels)

    def fit_predict(
        self,
        X: Rows,
        y: object = None,
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> Array:
        """Fit the mixture, and `predict` the same rows. The parameters are those of `fit`.

        Labelled rows keep their labels.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        if labels is None:  # which a subclass's fit may not take
            return self.fit(X, y, sample_weight).predict(X)
        self.fit(X, y, sample_weight, labels=labels)
        with self._threads() as n_threads:
            source = as_source(X, None, n_threads, self._allow_nan, labels, self.n_components)
            return source.relabelled(self._density().label_task(source))

    @classmethod
    def _built(cls, mixture: Mixture, **options: Any) -> Self:
        (K, d), name = mixture.means.shape, mixture.structure.name
        options = (
            {"covariance_type": name} | options | ({"background": True} if mixture.part else {})
        )
        model = cls(n_components=K, **options)._adopt(cls._parameters(mixture))
        model.__dict__.update(n_features_in_=d, converged_=True, n_iter_=0)
        model.__dict__.update(lower_bound_=-np.inf, lower_bounds_=[], n_passes_=0.0, prior_=None)
        model.resolution_ = np.zeros(d)
        return model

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
        check_option("covariance_type", covariance_type, STRUCTURES)
        structure = STRUCTURES[covariance_type]
        if (names := labels_of(means)) and not structure.spherical:
            covariances = by_name("covariances", covariances, names, structure.is_square)
        means = as_matrix("means", means)
        (K, d), weights = means.shape, check_weights(weights, len(means), "weights")
        covariances = structure.check_definite("covariances", covariances, structure.shape(K, d))
        factors = np.ascontiguousarray(structure.factor(structure.expand(covariances, K, d)))
        check_constraint("covariances", mixture := Mixture(structure, np.zeros(K), means, factors))
        model = cls._built(mixture, covariance_type=covariance_type, **options)
        model.weights_, model.covariances_ = weights, covariances.copy()
        return model

    def _n_parameters(self) -> int:
        mixture = self._view()
        fixed = as_fixed(self.fixed, mixture.structure, len(mixture.means))
        return mixture.n_parameters - (fixed.n_parameters(mixture) if fixed else 0)

    def standard_errors(
        self,
        X: Rows,
        kind: str = "observed",
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> StandardErrors:
        """The standard errors of the weights, means and covariances.

        Parameters
        ----------
        X, sample_weight, labels
            Those that the model was fitted to. Weights count as rows.
        kind : {"observed", "sandwich"}
            "observed" inverts the observed information, and takes the model to be right.
            "sandwich" also holds if it is not, and is what a bootstrap estimates.

        Returns
        -------
        StandardErrors

        Raises
        ------
        ValueError
            If the model is not at a regular optimum for these rows, or has more than 2,000
            parameters.

        Examples
        --------
        >>> import numpy as np
        >>> from spdopt import GaussianMixture
        >>> X = np.tile([[-1.0], [1.0]], (50, 1))
        >>> GaussianMixture().fit(X).standard_errors(X).means.round(3)
        array([[0.1]])
        """
        return standard_errors(self, X, kind, sample_weight, labels)

    def partial_fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Learn from the next part of a stream, by one shuffled pass of SGD over it.

        The first rows make the start and size the prior, so they should be like the rest. While
        they are few, the model keeps them, and starts afresh whenever they have doubled.
        After `fit`, it continues that model. Pickling, or `save` and `load`, between
        calls changes nothing. The arguments are those of `fit`. Afterwards ``lower_bound_``
        is the score on these rows, and ``n_iter_`` counts the calls.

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
        first = not hasattr(self, "precisions_cholesky_")
        with self._threads() as n_threads, np.errstate(all="ignore"):
            self._check_combinations("partial_fit")
            source, config, columns = self._prepare(X, sample_weight, n_threads, reset=first)
            names, learnt = columns.get("feature_names_in_"), None
            if first:
                _health.check_rows(source, config, names)
            else:
                kept = (getattr(self, name, None) for name in ("prior_", "resolution_", "_stream_"))
                learnt = StreamModel(self._origin().mixture, *kept)
            result, stream = follow_stream(source, config, learnt)
            attributes = self._attributes(result, result.run.lower_bounds[0])
            if first:  # later parts may be too small to tell
                _health.warn_of_ridge(result, names)
        return self._adopt(columns | attributes | {"_stream_": stream, "n_iter_": stream["calls"]})
