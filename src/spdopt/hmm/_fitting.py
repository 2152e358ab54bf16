"""A hidden Markov model's parameters, attributes and fit, in hmmlearn's terms."""

import logging
from abc import abstractmethod
from collections import deque
from collections.abc import Collection
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._estimators.columns import has_mixed_names
from .._estimators.health import Advice
from .._estimators.model import Model
from .._estimators.options import DEFAULT_REG_COVAR, Options, as_config, check_constraint
from .._estimators.overrides import warn_of_overrides
from .._fitting.fit import FitResult
from .._fitting.given import Given
from .._fitting.problems.chain import ChainProblem
from .._fitting.problems.likelihood import Plan
from .._fitting.problems.weak_prior import prepare_widened
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.emissions.base import Emissions, Family
from .._models.emissions.gaussian import Gaussian
from .._models.fixed import Fixed
from .._models.latent.chain import Chain, ChainFamily
from .._models.mixture import Families, Mixture
from .._models.rounding import examined_rows
from .._rows import Sequences, Source, as_sequences, in_order
from .._typing import Array, Rows
from .._validation import as_matrix, check_integer, check_option
from ._hmmlearn import (
    FITTING_HOOKS,
    Monitor,
    as_probabilities,
    as_stack,
    dirichlet_counts,
    emission_prior,
    history,
)

DECODERS = ("viterbi", "map")
_LOG = logging.getLogger("spdopt")  # for what hmmlearn logs
_THEIR_COVARS_PRIOR = 1e-2


def _least_variance(source: Source) -> float:
    """Of the columns that vary by more than floating-point error; but at most 1."""
    rows = np.ma.masked_invalid(examined_rows(source))
    variances, squares = (np.ma.filled(each, 0) for each in (rows.var(0), (rows**2).mean(0)))
    return float(variances.min(initial=1.0, where=variances > 1e-14 * squares))


class ChainModel(Model):
    """An estimator adds a constructor, `_family` and `_emissions`."""

    _presets: ClassVar[tuple[str, ...]] = ("chain",)
    _advice = Advice(max_iter="n_iter", prior="covars_prior")
    startprob_: Array
    transmat_: Array
    algorithm: str
    n_iter: int
    tol: float
    params: str
    init_params: str

    def _family(self) -> Family:
        return Gaussian.family

    @abstractmethod
    def _emissions(self) -> Emissions:
        """From the attributes."""

    @property
    def _is_theirs(self) -> bool:
        """Whether it is to have hmmlearn's defaults."""
        return False

    @property
    def _letters(self) -> dict[str, str]:
        return {"s": "startprob_", "t": "transmat_", "m": "means_", "c": self._matrices}

    @property
    def monitor_(self) -> Monitor:
        history = deque(getattr(self, "_history_", ()))
        return Monitor(
            getattr(self, "converged_", False), len(history), history, self.tol, self.n_iter
        )

    @property
    def n_features(self) -> int:
        """hmmlearn's name. It follows the means, so an assigned or loaded model has it too."""
        if np.ndim(getattr(self, "means_", 0)) == 2:
            return int(np.shape(self.means_)[1])
        if "n_features" not in vars(self):
            raise AttributeError(f"This {type(self).__name__} has no n_features yet.")
        return cast(int, vars(self)["n_features"])

    @n_features.setter
    def n_features(self, count: int) -> None:
        self._adopt({"n_features": count})

    def _means(self) -> Array:
        means = as_matrix("means_", self.means_)
        if len(means) != self.n_components:
            raise ValueError(
                f"means_ must have a row for each of the {self.n_components} states; got shape "
                f"{means.shape}."
            )
        return means

    def _ellipsoids(self, means: Array) -> Ellipsoids:
        name, structure = self._matrices.lstrip("_"), self._structure
        stack = as_stack(name, vars(self)[self._matrices], structure, *means.shape)
        return Ellipsoids(structure, means, np.ascontiguousarray(structure.factor(stack)))

    def _probabilities(self, letters: str = "st") -> tuple[Array | None, Array | None]:
        """Those of the first state and of the transitions, if they have these letters."""
        K, first, later = self.n_components, None, None
        if "s" in letters:
            first = as_probabilities("startprob_", self.startprob_, (K,))
        if "t" in letters:
            later = as_probabilities("transmat_", self.transmat_, (K, K))
        return first, later

    def _view(self) -> Mixture:
        """Each weight is 1."""
        self._require(*self._letters.values())
        table = np.empty((1 + self.n_components, self.n_components))
        table[0], table[1:] = self._probabilities()
        return Mixture(self._emissions(), Chain(np.zeros(self.n_components), table, ChainFamily()))

    def _check(self) -> None:
        """hmmlearn's name, which programs call."""
        self._check_fitted()

    def _warn_of_overrides(self, hooks: Collection[str]) -> None:
        way_out = (
            "To hold parameters, use params=; for densities or steps of your own, subclass one of "
            "hmmlearn's models."
        )
        warn_of_overrides(self, hooks, way_out, BaseEstimator)

    def _named(self, X: object) -> object:
        """hmmlearn takes names of mixed types, which scikit-learn refuses. They count as none."""
        return None if has_mixed_names(X) else X

    # Fitting.

    def _resolved(self, variance: float = 1.0) -> Options:
        """With the defaults for this solver, beside columns of this least variance."""
        options = self._options() | {"init_params": "auto", "max_iter": self.n_iter, "tol": 0.0}
        if options["reg_covar"] is None:
            options["reg_covar"] = 0.0 if self._is_theirs else DEFAULT_REG_COVAR * variance
        if options["resolution"] is None and not self._is_theirs:
            options["resolution"] = "auto"
        if options["covars_prior"] is None:
            options["covars_prior"] = _THEIR_COVARS_PRIOR if self._is_theirs else 0.0
        return options

    def _check_options(self) -> None:
        check_integer("n_iter", self.n_iter, 0)
        super()._check_options()
        self._warn_of_overrides(FITTING_HOOKS)
        check_option("algorithm", self.algorithm, DECODERS)
        if not isinstance(self.tol, Real) or np.isnan(self.tol):
            raise ValueError(f"tol must be a number; got {self.tol!r}.")
        for name in ("params", "init_params"):
            if not isinstance(letters := getattr(self, name), str | list | tuple | set):
                raise ValueError(
                    f"{name} must be a string of letters from 'stmc'; got {letters!r}."
                )

    def _given_letters(self) -> str:
        """Of the attributes that a fit starts from."""
        present = (letter for letter, name in self._letters.items() if name in vars(self))
        return "".join(letter for letter in present if letter not in self.init_params)

    def _families(self) -> Families:
        K, options = self.n_components, self._options()
        first_prior = options["startprob_prior"]
        if first_prior is None:  # one more sequence, which may begin anywhere
            first_prior = 1.0 if self.solver == "em" else 1 + 1 / K
        first = dirichlet_counts("startprob_prior", first_prior, (K,))
        later = dirichlet_counts("transmat_prior", options["transmat_prior"], (K, K))
        given = self._probabilities(self._given_letters())
        free = "s" in self.params, "t" in self.params
        return Families(self._family(), ChainFamily(given, free, (first, later)))

    def _given(self, source: Source) -> Given:
        letters, K, means, upper = self._given_letters(), self.n_components, None, None
        if "m" in letters:
            means = self._means()
            self._check_width(source)
        if "c" in letters:
            given = self._ellipsoids(np.zeros((K, source.n_features)))
            if "c" not in self.params:
                check_constraint(self._matrices.lstrip("_"), given)
            upper = given.structure.compact(given.structure.transpose(given.whiten))
        return Given(None if means is None or upper is None else np.full(K, 1 / K), means, upper)

    def _plan(self, source: Source) -> Plan:
        structure, K, d = self._structure, self.n_components, source.n_features
        families = self._families()
        self._log_doubts(source, families)
        options, fixed = self._resolved(_least_variance(source)), Fixed.nothing(structure, K)
        fixed.means[:], fixed.covariances[:] = "m" not in self.params, "c" not in self.params
        config = as_config(
            options,
            d,
            tol=self.tol / source.weight,
            prior=emission_prior(structure, K, d, options),
            given=self._given(source),
            fixed=fixed if any(map(np.any, fixed)) else None,
            families=families,
            presets=self._presets,
        )
        widens = self._options()["covars_prior"] is None and self.solver != "em"
        return Plan(config, prepare_widened if widens else ChainProblem.prepare, suits_fewer=False)

    def _log_doubts(self, source: Source, families: Families) -> None:
        is_fitted = hasattr(self, "converged_")
        for letter, name in self._letters.items():
            if letter in self.init_params and name in vars(self) and not is_fitted:
                _LOG.warning(
                    f"{name.lstrip('_')} will be overwritten, as init_params has {letter!r}."
                )
        n_parameters = families.n_parameters(self._structure, self.n_components, source.n_features)
        if self.params and source.n_rows * source.n_features < n_parameters:
            _LOG.warning("X has fewer entries than there are parameters: a degenerate solution.")

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        source, run = result.problem.source, result.run
        bounds = run.lower_bounds if self.solver == "em" else history(run, bound)
        own = {"_history_": [each * source.weight for each in bounds]}
        return super()._attributes(result, bound) | own

    def _rows(self, X: Rows, n_threads: int, **sides: Any) -> Sequences:
        lengths = sides.get("lengths")
        return as_sequences(super()._rows(in_order(X, lengths), n_threads, **sides), lengths)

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
        return self._fit(X, lengths=lengths, labels=labels)

    def _init(self, X: Rows, lengths: ArrayLike | None = None) -> None:
        """hmmlearn's name for setting the start, which programs call."""
        started = self._with(n_iter=0).fit(X, lengths)._with(n_iter=self.n_iter)
        self._adopt(dict(vars(started)))
