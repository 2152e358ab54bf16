"""The Gaussian mixture's estimator: parameters in, fitted attributes out."""

from collections.abc import Callable, Collection, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.mixture import GaussianMixture as _Original

from .._moved import pickled_from
from .._rows import Source
from .._typing import Rows, Seed
from .._validation import as_generator, check_option
from ..solvers import SGD, Newton, Solver, TrustRegion
from . import _health
from ._base import BaseMixture
from ._inference import Inference
from .fitting import SEARCHES, Fitter, Given, Run, follow_stream, new_stream, pooled_prior
from .model import Held, Meter, MixturePrior, Update, as_penalty, complete_prior


@pickled_from("spdopt")
class GaussianMixture(BaseMixture, Inference, _Original):
    """A Gaussian mixture, fitted by Riemannian L-BFGS: a drop-in for scikit-learn's.

    Parameters
    ----------
    n_components : int
    covariance_type : {"full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"}
        Each component has a full covariance, one variance for each column ("diag"), or one
        for all columns ("spherical"). The tied types share theirs among the components.
    tol : float
        The fit has converged when an iteration gains less than this in mean log-likelihood,
        and the solver expects less than this from going on.
    reg_covar : float
        Added to the diagonal of each covariance.
    max_iter : int
        The most iterations on the full data. With 0, the model is the start.
    n_init : int
        Whole fits to make from different starts. The best is kept.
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
    prior : "auto", "pooled" or MixturePrior, optional
        Maximise the penalised likelihood. "auto" is Hosseini & Sra's, scaled to the data.
        "pooled" shrinks each covariance towards their average: choose it to find clusters
        rather than a density.
    n_candidates : int, optional
        Starts to compare by likelihood before each fit; Hosseini & Sra use 30. By default
        up to 6, where that is cheap beside the fit.
    n_threads : int, optional
        By default as many as BLAS is allowed. It changes no bit of the result.
    callback : callable, optional
        Called after each iteration with a fitted copy of the estimator, for instance to
        `save` it. It can end the fit by raising ``StopIteration``.
    search : {"auto", "thorough", None}
        How hard to look for a better optimum, by splitting, merging and removing components.
        "auto" costs about as much again as the fit. It does nothing after a given or warm
        start, or with ``solver="em"`` or a solver object. "thorough" goes on while it gains.
    fixed : str, collection of str or dict, optional
        Which of "weights", "means" and "covariances" keep the values of `weights_init`,
        `means_init` and `precisions_init`. A dictionary gives a boolean mask over the
        components for each, such as ``{"means": [True, False]}``. It needs a batch solver.
    missing : {"error", "marginalize"}
        With "marginalize", NaN, masked entries and pandas' NA are missing at random, and every
        method uses the density of what was observed. It needs "lbfgs", "cg" or "em".

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
    covariances_, precisions_, precisions_cholesky_ : ndarray
        Of shape (K, d, d) if "full", (d, d) if "tied", (K, d) if "diag", (K,) if "spherical",
        (d,) if "tied-diag" and () if "tied-spherical". The last is upper triangular.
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

    _kind, _original = "GaussianMixture", _Original

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-6,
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

    @property
    def _tolerant(self) -> bool:
        return self.missing == "marginalize"

    def _uses(self, name: str, *kinds: type[Solver]) -> bool:
        return self.solver == name or isinstance(self.solver, kinds)

    def _check_options(self) -> None:
        super()._check_options()
        check_option("search", self.search, SEARCHES)
        check_option("missing", self.missing, ("error", "marginalize"))

    def _check_holes(self, source: Source) -> None:
        if self._uses("sgd", SGD) or self._uses("trust-region", TrustRegion, Newton):
            raise ValueError(
                f"solver={self.solver!r} does not support missing='marginalize'. Use 'lbfgs', "
                "'cg' or 'em'."
            )
        names = list(getattr(self, "feature_names_in_", range(source.n_features)))
        _health.check_columns(source, names, correlated=self._structure.untied.name == "full")

    def _held(self, n_features: int) -> Held | None:
        if self.fixed is None:
            return None
        held = self._given(n_features).held(self.fixed, self._structure, self.n_components)
        if held and (self._uses("sgd", SGD) or self.search == "thorough"):
            raise ValueError("fixed needs a batch solver, and cannot go with search='thorough'.")
        return held

    def _previous(self) -> Update:
        mixture = super()._previous().mixture
        held = self._held(d := mixture.means.shape[1])
        return Update(self._given(d).holding(held, mixture) if held else mixture, False)

    def _record(self, run: Run, score: float, source: Source) -> None:
        super()._record(run, score, source)
        held = run.end.objective.held
        if held and held.weights.any():  # to the bit, which logarithms are not
            self.weights_[held.weights] = np.asarray(self.weights_init)[held.weights]

    def _given(self, n_features: int) -> Given:
        parts = self.weights_init, self.means_init, self.precisions_init
        return Given.check(self._structure, self.n_components, n_features, *parts)

    def _fitter_under(self, prior: object, source: Source, seed: Seed) -> Fitter:
        meter = Meter()
        if isinstance(prior, str) and prior == "pooled":
            rng = as_generator(seed)
            prior = pooled_prior(self._starter(source), source, self.reg_covar, meter, rng)
        self.prior_ = complete_prior(prior, source, self._structure, meter)
        penalty = as_penalty(self.prior_, self.reg_covar, self._structure)
        return Fitter(
            source,
            penalty,
            meter,
            self.solver,
            self.tol,
            self.max_iter,
            self.search,
            held=self._held(source.n_features),
        )

    def _fitter(self, source: Source, rng: np.random.Generator) -> Fitter:
        self._stream_ = new_stream(source.mass, rng, consumed=True)
        return self._fitter_under(self.prior, source, rng)

    def partial_fit(self, X: Rows, y: object = None, sample_weight: Rows | None = None) -> Self:
        """Learn from the next part of a stream, by one shuffled pass of SGD over it.

        The first call makes the start and sizes the prior, so its rows should be like the
        whole. After `fit`, it continues that model. Pickling, or `save` and `load`, between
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
        first, stream = not hasattr(self, "precisions_cholesky_"), getattr(self, "_stream_", None)
        with self._threads(), self._drafting(X, sample_weight, reset=first) as (draft, source):
            if source.holes or self._held(source.n_features):
                option = "missing='marginalize'" if source.holes else "fixed"
                raise ValueError(f"partial_fit does not support {option}. Use fit.")
            origin = self._starter(source) if first else self._previous()
            prior = self.prior and (getattr(self, "prior_", None) or self.prior)
            fitter = draft._fitter_under(prior, source, self.random_state)
            run, draft._stream_ = follow_stream(fitter, origin, stream, self.random_state)
            draft._record(run, run.lower_bounds[0], source)
            draft.n_iter_ = draft._stream_["calls"]
            if first:  # later parts may be too small to tell
                _health.warn_about(run, iterated=False)
        return self
