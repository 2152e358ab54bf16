"""What a fitted hidden Markov model says of sequences."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._blas import UNTHREADED_WIDTH
from .._estimators.likelihood import LikelihoodMixture
from .._models.inference.criteria import criteria
from .._models.latent.chain import Chain
from .._models.latent.weights import Weights
from .._models.mixture import Mixture
from .._models.passes.sequences import ChainPass
from .._rows import Source
from .._typing import Array, Rows, Seed
from .._validation import as_finite, as_generator, check_integer, check_option
from ._fitting import DECODERS, ChainModel
from ._hmmlearn import CRITERION_HOOKS, PREDICTION_HOOKS, SAMPLING_HOOKS, as_probabilities

T = TypeVar("T")
Forecast = TypeVar("Forecast", bound=LikelihoodMixture)
#: The state probabilities of the row before a sequence, or "stationary".
Before = ArrayLike | str | None

_SQUARINGS = 200  # of the transition matrix, after which even its least probability has told
_SETTLED = 1e-14  # a relative change, so a faint probability that still grows counts


def _chain(mixture: Mixture) -> Chain:
    assert isinstance(mixture.latent, Chain)
    return mixture.latent


def _if_given(start: Before) -> dict[str, Any]:
    """As arguments. A subclass's own method may not take it."""
    return {} if start is None else {"start": start}


class HMMBase(ChainModel, Generic[Forecast]):
    #: The mixture with the same emissions.
    _mixture_class: type[Forecast]

    def _on(self, X: Rows, lengths: ArrayLike | None, work: Callable[[Mixture, Source], T]) -> T:
        with self._threads_for(X, UNTHREADED_WIDTH) as n_threads:
            mixture, source = self._view(), self._rows(X, n_threads, lengths=lengths)
            self._check_columns(X, source)
            return work(mixture, source)

    def _run(
        self, X: Rows, lengths: ArrayLike | None, start: Before, work: Callable[[ChainPass], T]
    ) -> T:
        def run(mixture: Mixture, source: Source) -> T:
            table = _chain(mixture).table
            if start is not None:
                table = np.vstack([self._before(start) @ table[1:], table[1:]])
            return work(ChainPass(mixture.density(), table, source))

        self._warn_of_overrides(PREDICTION_HOOKS)
        return self._on(X, lengths, run)

    def _before(self, start: ArrayLike | str) -> Array:
        """The state probabilities of the row before a sequence."""
        K = self.n_components
        if isinstance(start, str):
            check_option("start, if not probabilities,", start, (None, "stationary"))
            return self.get_stationary_distribution()
        if (shape := as_finite("start", start).shape) != (K,):
            raise ValueError(
                f"start must have a probability for each of the {K} states, as filter(past)[-1] "
                f"has; got shape {shape}."
            )
        before = as_probabilities("start", start, (K,))
        return np.asarray(before / before.sum())

    def _compute_log_likelihood(self, X: Rows) -> Array:
        """hmmlearn's name for each state's log density of each row, which programs call."""
        return self._on(X, None, lambda states, source: states.density().predict(source, "scores"))

    def score(self, X: Rows, lengths: ArrayLike | None = None, start: Before = None) -> float:
        """The total log-likelihood of the sequences.

        Parameters
        ----------
        X, lengths
            As for `fit`.
        start : array-like of shape (n_components,) or "stationary", optional
            The state probabilities of the row before each sequence, such as ``filter(past)[-1]``.
            By default each sequence begins afresh, from ``startprob_``.

        Returns
        -------
        float
        """
        return self._run(X, lengths, start, ChainPass.likelihood)

    def score_steps(self, X: Rows, lengths: ArrayLike | None = None, start: Before = None) -> Array:
        """Each row's log density, given the rows before it. The parameters are those of `score`.

        Returns
        -------
        ndarray of shape (n_samples,)
            They sum to `score`.
        """
        return self._run(X, lengths, start, ChainPass.steps)[1]

    def score_samples(
        self, X: Rows, lengths: ArrayLike | None = None, start: Before = None
    ) -> tuple[float, Array]:
        """`score` and `predict_proba` together. The parameters are those of `score`.

        Returns
        -------
        log_likelihood : float
        posteriors : ndarray of shape (n_samples, n_components)
        """
        return self._run(X, lengths, start, lambda run: run.probabilities(smoothed=True))

    def predict_proba(
        self, X: Rows, lengths: ArrayLike | None = None, start: Before = None
    ) -> Array:
        """Each state's probability for each row, given its whole sequence.

        The parameters are those of `score`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return self.score_samples(X, lengths, **_if_given(start))[1]

    def filter(self, X: Rows, lengths: ArrayLike | None = None, start: Before = None) -> Array:
        """Each state's probability for each row, given only that row and those before it.

        The parameters are those of `score`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return self._run(X, lengths, start, lambda run: run.probabilities(smoothed=False))[1]

    def decode(
        self,
        X: Rows,
        lengths: ArrayLike | None = None,
        algorithm: str | None = None,
        start: Before = None,
    ) -> tuple[float, Array]:
        """The likeliest states, by this algorithm or else by the estimator's.

        The other parameters are those of `score`.

        Returns
        -------
        score : float
            For "viterbi", the log density of the path and the rows. For "map", as in hmmlearn, the
            sum of the chosen states' probabilities.
        states : ndarray of int, of shape (n_samples,)
        """
        check_option("algorithm", algorithm := algorithm or self.algorithm, DECODERS)
        if algorithm == "viterbi":
            return self._run(X, lengths, start, ChainPass.best_path)
        posteriors = self.predict_proba(X, lengths, **_if_given(start))
        return float(posteriors.max(axis=1).sum()), posteriors.argmax(axis=1)

    def predict(self, X: Rows, lengths: ArrayLike | None = None, start: Before = None) -> Array:
        """The states that `decode` gives. The parameters are those of `score`.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.decode(X, lengths, **_if_given(start))[1]

    def forecast(
        self, X: Rows, steps: int = 1, lengths: ArrayLike | None = None, start: Before = None
    ) -> Forecast:
        """The distribution of a row that is yet to come, given the last sequence of X.

        Parameters
        ----------
        X, lengths, start
            As for `score`.
        steps : int
            How far beyond the last row it is.

        Returns
        -------
        GaussianMixture, or StudentMixture for Student's t
            Its components are the states, and its ``weights_`` their probabilities then.
        """
        steps, states = check_integer("steps", steps, 1), self._view()
        now = self._run(X, lengths, start, ChainPass.last_probabilities)[1]
        chain = _chain(states).table[1:]
        weights = now @ np.linalg.matrix_power(chain / chain.sum(axis=1, keepdims=True), steps)
        options = {name: getattr(self, name) for name in ("random_state", "n_threads", "missing")}
        mixture = Mixture(states.emissions, Weights(states.log_weights))
        model = self._mixture_class._built(mixture, **options)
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
        first, later = self._probabilities("st" if hasattr(self, "startprob_") else "t")
        assert later is not None
        # Halved, the chain has no period, and its powers converge.
        chain = (np.eye(self.n_components) + later) / 2
        for _ in range(_SQUARINGS):
            earlier, chain = chain, chain @ chain
            chain /= chain.sum(axis=1, keepdims=True)
            if (np.abs(chain - earlier) <= _SETTLED * chain).all():
                break
        return np.asarray(chain.mean(axis=0) if first is None else first @ chain)

    def _shares(self) -> Array:
        return self.get_stationary_distribution()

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
            The first row's state; -1 is the last. By default it is drawn from ``startprob_``.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
        states : ndarray of int, of shape (n_samples,)
        """
        states, n = self._view(), check_integer("n_samples", n_samples, 1)
        self._warn_of_overrides(SAMPLING_HOOKS)
        K, first = self.n_components, -1
        if currstate is not None:
            if check_integer("currstate", currstate, -K) >= K:
                raise ValueError(f"currstate must be below n_components; got {currstate}.")
            first = int(currstate) % K
        rng = as_generator(self.random_state if random_state is None else random_state)
        return _chain(states).sample(n, states.emissions.draw, rng, first)

    def _criteria(self, X: Rows, lengths: ArrayLike | None) -> dict[str, float]:
        self._warn_of_overrides(CRITERION_HOOKS)
        return self._on(
            X, lengths, lambda model, source: criteria(model, model.n_parameters, source)
        )

    def aic(self, X: Rows, lengths: ArrayLike | None = None) -> float:
        """Akaike's information criterion. As in hmmlearn, every parameter counts, zeros included.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, lengths)["aic"]

    def bic(self, X: Rows, lengths: ArrayLike | None = None) -> float:
        """The Bayesian information criterion, with the parameters that `aic` counts.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, lengths)["bic"]
