"""The estimator of a hidden Markov model with Gaussian emissions."""

import logging
from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._core import Recursions
from .._moved import pickled_from
from .._rows import RowSource, Sequences, as_source, is_dask
from .._typing import Array, Rows, Seed
from .._validation import as_generator, as_matrix, check_integer, check_option, check_real
from . import _health, _options
from ._columns import column_attributes
from ._estimator import ModelBase
from ._gaussian import GaussianMixture
from ._hmmlearn import Monitor, as_probabilities, as_stack, dirichlet_counts, emission_prior
from .fitting import FitConfig, FitResult, Given, check_combination, check_constraint, fit_mixture
from .markov import Chain, ChainPass, ChainProblem
from .model import Fixed, Mixture, examined_rows

T = TypeVar("T")

_LOG = logging.getLogger("spdopt")  # for what hmmlearn logs
_LETTERS = {"s": "startprob_", "t": "transmat_", "m": "means_", "c": "covars_"}
_DECODERS = ("viterbi", "map")
_THEIR_COVARS_PRIOR = 1e-2
_SQUARINGS = 200  # of the transition matrix, after which even its least probability has told


def _least_variance(source: Sequences) -> float:
    """Of the columns that vary by more than floating-point error; but at most 1."""
    rows = np.ma.masked_invalid(examined_rows(source))
    variances, squares = (np.ma.filled(each, 0) for each in (rows.var(0), (rows**2).mean(0)))
    return float(variances.min(initial=1.0, where=variances > 1e-14 * squares))


@pickled_from("spdopt")
class GaussianHMM(ModelBase, BaseEstimator):
    """A hidden Markov model with Gaussian emissions: a drop-in for hmmlearn's that converges.

    Its methods take the rows of one sequence, or of several one after the other with their
    `lengths`.

    Parameters
    ----------
    n_components : int
        The number of states.
    covariance_type : str
        "diag", "full", "tied", "spherical", or any other that `GaussianMixture` has.
    min_covar, implementation
        They have no effect: `reg_covar` bounds the variances, and no recursion underflows.
    startprob_prior, transmat_prior : float or array-like
        The parameters of Dirichlet priors.
    means_prior : float or array-like
    means_weight : float
        The centre of a normal prior on the means, and the rows that it is worth.
    covars_prior : float or array-like, optional
        Added to each state's scatter. By default 0; or with ``solver="em"``, hmmlearn's 0.01.
    covars_weight : float
        What it exceeds 1 by, or ``n_features`` for a full matrix, is added to each state's rows.
    algorithm : {"viterbi", "map"}
        For `decode` and `predict`: the likeliest path, or each row's likeliest state.
    n_iter : int
        The most iterations on all rows. The start and the search come before them.
    tol : float
        The fit has converged when an iteration gains less than this in total log-likelihood, and
        the solver expects less than this from going on.
    params, init_params : str
        What the fit changes, and what it finds a start for: "s" for ``startprob_``, "t" for
        ``transmat_``, "m" for ``means_`` and "c" for ``covars_``. Whatever `init_params` leaves
        out starts from the attribute, if that is set. Zeros in the first two stay zero.
    solver : {"lbfgs", "cg", "em"}
        "em" gives hmmlearn's iterates from the same start.
    reg_covar : float, optional
        Added to the diagonal of each covariance. By default 1e-6, times the least variance of a
        column if that is below 1; or with ``solver="em"``, 0.
    resolution : "auto", float or array-like of shape (n_features,), optional
        As for `GaussianMixture`. None means "auto", unless the solver is "em". 0 turns it off.
    search, n_init, missing, random_state, verbose, n_threads, callback
        As for `GaussianMixture`. There is no search if a start or a prior tells the states apart.

    Attributes
    ----------
    startprob_ : ndarray of shape (n_components,)
    transmat_ : ndarray of shape (n_components, n_components)
    means_ : ndarray of shape (n_components, n_features)
        Unless something tells the states apart, they are sorted by the first column's mean.
    covars_ : ndarray of shape (n_components, n_features, n_features)
        You may assign it in this shape, or in that of `GaussianMixture`'s ``covariances_``.
    monitor_ : object
        It has ``converged``, ``iter`` and ``history``.
    converged_, n_iter_, n_passes_, resolution_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import GaussianHMM
    >>> X = np.random.default_rng(0).normal(np.tile([0, 5], 10).repeat(50))[:, None]
    >>> GaussianHMM(2, random_state=0).fit(X).transmat_.round(2)
    array([[0.98, 0.02],
           [0.02, 0.98]])
    """

    _kind = "GaussianHMM"
    startprob_: Array
    transmat_: Array
    _covars_: Array

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        min_covar: float = 1e-3,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        means_prior: ArrayLike = 0,
        means_weight: float = 0,
        covars_prior: ArrayLike | None = None,
        covars_weight: float = 1,
        algorithm: str = "viterbi",
        random_state: Seed = None,
        n_iter: int = 1000,
        tol: float = 1e-3,
        verbose: int = False,
        params: str = "stmc",
        init_params: str = "stmc",
        implementation: str = "log",
        *,
        solver: str = "lbfgs",
        reg_covar: float | None = None,
        resolution: str | ArrayLike | None = None,
        search: str | None = "auto",
        n_init: int = 1,
        missing: str = "error",
        n_threads: int | None = None,
        callback: Callable[["GaussianHMM"], object] | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.min_covar = min_covar
        self.startprob_prior = startprob_prior
        self.transmat_prior = transmat_prior
        self.means_prior = means_prior
        self.means_weight = means_weight
        self.covars_prior = covars_prior
        self.covars_weight = covars_weight
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_iter = n_iter
        self.tol = tol
        self.verbose = verbose
        self.params = params
        self.init_params = init_params
        self.implementation = implementation
        self.solver = solver
        self.reg_covar = reg_covar
        self.resolution = resolution
        self.search = search
        self.n_init = n_init
        self.missing = missing
        self.n_threads = n_threads
        self.callback = callback

    # The parameters.

    @property
    def covars_(self) -> Array:
        if "_covars_" not in vars(self):
            raise AttributeError("This GaussianHMM has no covars_ yet.")
        structure, K = self._structure, self.n_components
        if structure.is_square and not structure.tied:
            return self._covars_
        d = (
            np.shape(self.means_)[-1]
            if hasattr(self, "means_")
            else getattr(self, "n_features", None)
        )
        stack = structure.dense(as_stack(self._covars_, structure, K, d))
        return stack.repeat(K // len(stack), axis=0)

    @covars_.setter
    def covars_(self, covars: ArrayLike) -> None:
        as_stack(covars, self._structure, self.n_components)
        self._covars_ = np.array(covars, float)

    @property
    def monitor_(self) -> Monitor:
        history = deque(getattr(self, "_history_", ()))
        return Monitor(
            getattr(self, "converged_", False), len(history), history, self.tol, self.n_iter
        )

    def _means(self) -> Array:
        means = as_matrix("means_", self.means_)
        if len(means) != self.n_components:
            raise ValueError(
                f"means_ must have a row for each of the {self.n_components} states; got shape "
                f"{means.shape}."
            )
        return means

    def _factors(self, d: int) -> Array:
        stack = as_stack(self._covars_, self._structure, self.n_components, d)
        return np.ascontiguousarray(self._structure.factor(stack))

    def _table(self, letters: str = "st") -> Array:
        """A `Chain`'s, with the attributes of these letters."""
        K = self.n_components
        table = np.full((1 + K, K), np.nan)
        if "s" in letters:
            table[0] = as_probabilities("startprob_", self.startprob_, (K,))
        if "t" in letters:
            table[1:] = as_probabilities("transmat_", self.transmat_, (K, K))
        return table

    def _states(self) -> Mixture:
        """Built from the attributes each time, as users may change them. Each weight is 1."""
        self._require("means_", "covars_")
        means = self._means()
        return Mixture(self._structure, np.zeros(len(means)), means, self._factors(means.shape[1]))

    def _check_fitted(self) -> None:
        self._require(*_LETTERS.values())
        self._states()
        self._table()

    _check = _check_fitted  # hmmlearn's name, which programs call

    # Fitting.

    def _twin(self, variance: float = 1.0) -> GaussianMixture:
        """A mixture with the shared options, and their defaults for this solver."""
        names = "n_components covariance_type solver search n_init missing random_state verbose"
        options = {name: getattr(self, name) for name in [*names.split(), "callback"]}
        usual = self.solver != "em"
        ridge = (
            _health.DEFAULT_REG_COVAR * variance * usual
            if self.reg_covar is None
            else self.reg_covar
        )
        steps = "auto" if self.resolution is None and usual else self.resolution
        return GaussianMixture(reg_covar=ridge, resolution=steps, **options)

    def _check_options(self) -> None:
        _options.check_shared(self._twin())
        check_combination("GaussianHMM", self.solver)
        check_integer("n_iter", self.n_iter, 0)
        check_real("min_covar", self.min_covar)
        check_option("algorithm", self.algorithm, _DECODERS)
        check_option("implementation", self.implementation, ("log", "scaling"))
        if not isinstance(self.tol, Real) or np.isnan(self.tol):
            raise ValueError(f"tol must be a number; got {self.tol!r}.")
        for name in ("params", "init_params"):
            if not isinstance(letters := getattr(self, name), str | list | tuple | set):
                raise ValueError(
                    f"{name} must be a string of letters from 'stmc'; got {letters!r}."
                )

    def _given_letters(self) -> str:
        """Of the attributes that a fit starts from."""
        names = {name.removeprefix("_") for name in vars(self)}  # covars_ may be stale, and raise
        present = [letter for letter, name in _LETTERS.items() if name in names]
        for letter in present if not hasattr(self, "converged_") else ():
            if letter in self.init_params:
                _LOG.warning(
                    "%s will be overwritten, as init_params has %r.", _LETTERS[letter], letter
                )
        return "".join(letter for letter in present if letter not in self.init_params)

    def _config(self, source: Sequences) -> FitConfig:
        structure, K, d = self._structure, self.n_components, source.n_features
        letters, given = self._given_letters(), Given()
        if "m" in letters:
            given = replace(given, means=self._means())
            self._check_width(source)
        if "c" in letters:
            unit = Mixture(structure, np.zeros(K), np.zeros((K, d)), self._factors(d))
            if "c" not in self.params:
                check_constraint("covars_", unit)
            given = replace(given, precisions_cholesky=unit.attributes()["precisions_cholesky_"])
        if {"m", "c"} <= set(letters):
            given = replace(given, weights=np.full(K, 1 / K))
        held = (
            np.full(K, "m" not in self.params),
            np.full(structure.n_matrices(K), "c" not in self.params),
        )
        fixed = Fixed(np.zeros(K, bool), *held) if any(map(np.any, held)) else None
        counts = (
            dirichlet_counts("startprob_prior", self.startprob_prior, (K,)),
            dirichlet_counts("transmat_prior", self.transmat_prior, (K, K)),
        )
        chain = Chain(self._table(letters), ("s" in self.params, "t" in self.params), counts)
        scale = (
            _THEIR_COVARS_PRIOR * (self.solver == "em")
            if self.covars_prior is None
            else self.covars_prior
        )
        prior = emission_prior(
            structure, (K, d), (self.means_prior, self.means_weight), (scale, self.covars_weight)
        )
        limits = {"tol": self.tol / source.weight, "auto_tol": False, "max_iter": self.n_iter}
        return _options.config(
            self._twin(_least_variance(source)),
            d,
            given=given,
            fixed=fixed,
            part=chain,
            prior=prior,
            **limits,
        )

    def _attributes(self, result: FitResult, score: float) -> dict[str, object]:
        (problem, run), mixture = result, result.run.end.mixture
        assert mixture.part
        covars, bounds = mixture.structure.square_factors(mixture.factors), run.lower_bounds
        bounds = bounds if self.solver == "em" else [*bounds[:-1], score][: len(bounds)]
        return {
            **mixture.part.attributes(mixture),
            "means_": mixture.means.copy(),
            "_covars_": covars[0] if mixture.structure.tied else covars,
            "n_features": mixture.means.shape[1],
            "converged_": run.converged,
            "n_iter_": len(bounds),
            "_history_": [bound * problem.source.weight for bound in bounds],
            "n_passes_": problem.counter.rows / problem.source.n_rows,
            "resolution_": problem.resolution.copy(),
        }

    def _sequences(
        self, X: Rows, lengths: ArrayLike | None, n_threads: int, labels: Rows | None = None
    ) -> Sequences:
        X = X.compute() if is_dask(X) else X
        rows = as_source(X, None, n_threads, self._allow_nan, labels, self.n_components)
        assert isinstance(rows, RowSource)
        rows.look_for_missing()
        return Sequences.of(rows, lengths)

    def fit(self, X: Rows, lengths: ArrayLike | None = None, *, labels: Rows | None = None) -> Self:
        """Fit the model. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, or HDF5 or Zarr data set.
        lengths : array-like of int, optional
            Of the sequences in X. By default there is one.
        labels : array-like of shape (n_samples,), optional
            The state that each row is known to be in, or -1 where that is unknown.

        Returns
        -------
        self
        """
        self._check_options()
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = self._sequences(X, lengths, n_threads, labels)
            names = (columns := column_attributes(X, source.n_features))["feature_names_in_"]
            config = self._aligned(names)._config(source)
            _health.check_size(config, source)
            _health.check_rows(source, config, names)
            if self.params and source.n_rows * source.n_features < self._n_parameters(
                source.n_features
            ):
                _LOG.warning(
                    "X has fewer entries than there are parameters: a degenerate solution."
                )
            result = fit_mixture(
                source, config, None, lambda i: self._progress(i, columns), ChainProblem
            )
            attributes = self._attributes(result, result.run.end.score())
            _health.warn_about(result, names, limit="n_iter")
        return self._adopt(columns | attributes)

    def _init(self, X: Rows, lengths: ArrayLike | None = None) -> None:
        """hmmlearn's name for setting the start, which programs call."""
        start = copy(self).set_params(n_iter=0).fit(X, lengths)
        self._adopt(vars(start) | {"n_iter": self.n_iter})

    # Inference.

    def _run(self, X: Rows, lengths: ArrayLike | None, work: Callable[[ChainPass], T]) -> T:
        self._require(*_LETTERS.values())
        with self._threads() as n_threads:
            emissions, source = self._states().density(), self._sequences(X, lengths, n_threads)
            self._check_columns(X, source)
            return work(ChainPass(emissions, self._table(), source))

    def _compute_log_likelihood(self, X: Rows) -> Array:
        """hmmlearn's name for each state's log density of each row, which programs call."""
        return self._run(X, None, lambda run: run.emissions.predict(run.source, "scores"))

    def score(self, X: Rows, lengths: ArrayLike | None = None) -> float:
        """The total log-likelihood of the sequences. The parameters are those of `fit`.

        Returns
        -------
        float
        """
        return self._run(X, lengths, ChainPass.likelihood)

    def score_samples(self, X: Rows, lengths: ArrayLike | None = None) -> tuple[float, Array]:
        """`score` and `predict_proba` together. The parameters are those of `fit`.

        Returns
        -------
        log_likelihood : float
        posteriors : ndarray of shape (n_samples, n_components)
        """
        return self._run(X, lengths, lambda run: run.probabilities(smoothed=True))

    def predict_proba(self, X: Rows, lengths: ArrayLike | None = None) -> Array:
        """Each state's probability for each row, given its whole sequence.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return self.score_samples(X, lengths)[1]

    def filter(self, X: Rows, lengths: ArrayLike | None = None) -> Array:
        """Each state's probability for each row, given only that row and those before it.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return self._run(X, lengths, lambda run: run.probabilities(smoothed=False))[1]

    def decode(
        self, X: Rows, lengths: ArrayLike | None = None, algorithm: str | None = None
    ) -> tuple[float, Array]:
        """The likeliest states, by this algorithm or else by the estimator's.

        Returns
        -------
        score : float
            For "viterbi", the log density of the path and the rows. For "map", as in hmmlearn, the
            sum of the chosen states' probabilities.
        states : ndarray of int, of shape (n_samples,)
        """
        check_option("algorithm", algorithm := algorithm or self.algorithm, _DECODERS)
        if algorithm == "viterbi":
            return self._run(X, lengths, ChainPass.best_path)
        posteriors = self.predict_proba(X, lengths)
        return float(posteriors.max(axis=1).sum()), posteriors.argmax(axis=1)

    def predict(self, X: Rows, lengths: ArrayLike | None = None) -> Array:
        """The states that `decode` gives.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.decode(X, lengths)[1]

    def forecast(
        self, X: Rows, steps: int = 1, lengths: ArrayLike | None = None
    ) -> GaussianMixture:
        """The distribution of a row that is yet to come, given the last sequence of X.

        Parameters
        ----------
        X, lengths
            As for `fit`.
        steps : int
            How far beyond the last row it is.

        Returns
        -------
        GaussianMixture
            Its components are the states, and its ``weights_`` their probabilities then.
        """
        steps, now = (
            check_integer("steps", steps, 1),
            self._run(X, lengths, ChainPass.last_probabilities)[1],
        )
        chain = self._table()[1:]
        weights = now @ np.linalg.matrix_power(chain / chain.sum(axis=1, keepdims=True), steps)
        options = {name: getattr(self, name) for name in ("random_state", "n_threads", "missing")}
        model = GaussianMixture._built(self._states(), **options)
        names = getattr(self, "feature_names_in_", None)
        return model._adopt({"weights_": weights / weights.sum(), "feature_names_in_": names})

    def get_stationary_distribution(self) -> Array:
        """The share of time that the chain spends in each state, in the long run.

        Returns
        -------
        ndarray of shape (n_components,)
            If it depends on where the chain begins, that follows ``startprob_``.
        """
        self._require("transmat_")
        table = self._table("st" if hasattr(self, "startprob_") else "t")
        # Halved, the chain has no period, and its powers converge.
        chain = (table[1:] + np.eye(self.n_components)) / 2
        for _ in range(_SQUARINGS):
            chain = chain @ chain
            chain /= chain.sum(axis=1, keepdims=True)
        return np.asarray(np.nan_to_num(table[0], nan=1 / len(chain)) @ chain)

    def sample(
        self, n_samples: int = 1, random_state: Seed = None, currstate: int | None = None
    ) -> tuple[Array, Array]:
        """Draw one sequence.

        Parameters
        ----------
        n_samples : int
        random_state : int, Generator or RandomState, optional
            By default the estimator's.
        currstate : int, optional
            The first row's state. By default it is drawn from ``startprob_``.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
        states : ndarray of int, of shape (n_samples,)
        """
        self._require(*_LETTERS.values())
        states, n = self._states(), check_integer("n_samples", n_samples, 1)
        first = -1 if currstate is None else check_integer("currstate", currstate, 0)
        if first >= self.n_components:
            raise ValueError(f"currstate must be below n_components; got {currstate}.")
        rng = as_generator(self.random_state if random_state is None else random_state)
        path = Recursions(self._table(), False).walk(rng.random(n), first)
        X = np.empty((n, states.means.shape[1]))
        X[path.argsort(kind="stable")] = states.rows(
            np.bincount(path, minlength=len(states.means)), rng
        )
        return X, path

    def _n_parameters(self, d: int) -> int:
        K = self.n_components
        return self._structure.n_parameters(K, d) + K * (K - 1)

    def aic(self, X: Rows, lengths: ArrayLike | None = None) -> float:
        """Akaike's information criterion. As in hmmlearn, every parameter counts, zeros included.

        Returns
        -------
        float
            Lower is better.
        """
        return -2 * self.score(X, lengths) + 2 * self._n_parameters(np.shape(self.means_)[1])

    def bic(self, X: Rows, lengths: ArrayLike | None = None) -> float:
        """The Bayesian information criterion, with the parameters that `aic` counts.

        Returns
        -------
        float
            Lower is better.
        """
        likelihood, n_rows = self._run(
            X, lengths, lambda run: (run.likelihood(), run.source.weight)
        )
        return float(self._n_parameters(np.shape(self.means_)[1]) * np.log(n_rows) - 2 * likelihood)
