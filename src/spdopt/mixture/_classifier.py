"""Classification by a mixture for each class."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from .._moved import pickled_from
from .._rows import RowSource, Source, as_source, is_dask
from .._typing import Array, Rows, Seed
from .._validation import as_finite, as_generator, check_integer, check_option
from . import _health
from ._columns import check_columns, column_attributes
from ._estimator import ModelBase
from ._gaussian import GaussianMixture
from ._selection import check_types
from ._table import Table, may_begin_from_neighbours
from .fitting import MixtureProblem, fit_mixture
from .model import STRUCTURES, MixturePrior, Structure, marginal

_PASSED_ON = (
    "tol",
    "reg_covar",
    "max_iter",
    "n_init",
    "search",
    "missing",
    "resolution",
    "n_threads",
)
_PRIOR_ROWS = 2  # for each column, and for two more
_MEAN_ROWS = 1e-6  # as good as none


def _checked_classes(y: ArrayLike) -> np.ndarray:
    labels: np.ndarray = column_or_1d(y, warn=True)
    if labels.dtype == object and any(label is None or label != label for label in labels):
        raise ValueError("y has missing labels. Drop those rows.")
    check_classification_targets(labels)
    return labels


def _in_memory(source: Source) -> tuple[Array, Array]:
    """The checked rows as float64, and their weights."""
    assert isinstance(source, RowSource)
    source.mass  # noqa: B018 - checks the weights
    source.look_for_missing()
    source.raise_for_bad_entry()
    rows, weights, _ = source.arrays()
    return rows.astype(np.float64), np.ones(len(rows)) if weights is None else weights


def _mean(rows: Array, weights: Array) -> Array:
    """Of what is observed in each column."""
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.nan_to_num(rows) / (weights @ ~np.isnan(rows)))


@pickled_from("spdopt")
class MixtureClassifier(ModelBase, ClassifierMixin, BaseEstimator):
    """A classifier with a Gaussian mixture for each class: mixture discriminant analysis.

    With one component it is a regularised quadratic discriminant analysis. The rows must fit in
    memory.

    Parameters
    ----------
    n_components : int or "bic"
        For each class. "bic" chooses each class's own number, up to `max_components`. A class gets
        no more components than it has rows.
    covariance_type : str or iterable of str
        As for `select_n_components`. Of several, BIC chooses one for each class.
    max_components : int
    prior : "pooled", MixturePrior or None
        "pooled" gives each component ``2 (n_features + 2)`` further rows with the covariance that
        the classes have in common, so that small classes work. None is the plain likelihood.
    resolution : "auto", float, array-like or None
        As for `GaussianMixture`, but found by default, and from the rows of all classes.
    tol, reg_covar, max_iter, n_init, search, missing, random_state, n_threads, verbose
        As for `GaussianMixture`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    class_prior_ : ndarray of shape (n_classes,)
        Their shares of the weight. You may assign others.
    mixtures_ : list of GaussianMixture
    n_components_, n_iter_ : ndarray of shape (n_classes,)
    n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from spdopt import MixtureClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> MixtureClassifier().fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.95
    True
    """

    _kind, callback = "MixtureClassifier", None
    classes_: Array
    class_prior_: Array
    mixtures_: list[GaussianMixture]
    #: The columns that had more than one value.
    _varying_: Array

    def __init__(
        self,
        n_components: int | str = 1,
        covariance_type: str | Iterable[str] = "full",
        *,
        max_components: int = 5,
        prior: str | MixturePrior | None = "pooled",
        resolution: str | ArrayLike | None = "auto",
        tol: float | str = "auto",
        reg_covar: float = _health.DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        search: str | None = "auto",
        missing: str = "error",
        random_state: Seed = None,
        n_threads: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components  # type: ignore[assignment]
        self.covariance_type = covariance_type  # type: ignore[assignment]
        self.max_components = max_components
        self.prior = prior
        self.resolution = resolution
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.search = search
        self.missing = missing
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    @property
    def _structure(self) -> Structure:
        """The freest form among its types."""
        forms = [STRUCTURES[name] for name in check_types(self.covariance_type)]
        return STRUCTURES["full" if any(form.is_square for form in forms) else "diag"]

    def _template(self) -> GaussianMixture:
        options = {name: getattr(self, name) for name in _PASSED_ON}
        return GaussianMixture(covariance_type=self._structure.name, **options)

    def _check_options(self) -> None:
        if isinstance(self.n_components, str):
            check_option("n_components, if not a number,", self.n_components, ["bic"])
        else:
            check_integer("n_components", self.n_components, 1)
        check_integer("max_components", self.max_components, 1)
        if not isinstance(self.prior, MixturePrior):
            check_option("prior, if not a MixturePrior,", self.prior, ["pooled", None])
        self._template()._check_options()

    def _rows(self, X: Rows, sample_weight: Rows | None, n_threads: int) -> Source:
        X = X.compute() if is_dask(X) else X
        return as_source(X, sample_weight, n_threads, self._allow_nan)

    def _groups(
        self, rows: Array, weights: Array, labels: Array, classes: list[object]
    ) -> Iterator[tuple[Array, Array]]:
        """Each class's rows and weights."""
        seen = ~np.isnan(rows).all(axis=1)
        for k, name in enumerate(classes):
            own = rows[at := np.flatnonzero(seen & (labels == k))]
            lacking = np.isnan(own).all(axis=0)
            if lacking.all() or (lacking.any() and self.prior != "pooled"):
                raise ValueError(
                    f"Class {name!r} has no observed entry in column {lacking.argmax()}. Drop that "
                    "class or column; or if it has other columns, use prior='pooled'."
                )
            times = 1 + (len(at) == 1)  # a fit needs two rows
            yield own.repeat(times, axis=0), weights[at].repeat(times) / times

    def _priors(self, source: Source, groups: list[tuple[Array, Array]]) -> Iterator[MixturePrior]:
        """Each class's, about its own mean. The columns' variances are raised by the share that
        the columns are of the rows, so that even a wide table has a regular covariance.

        In a column that a class never has, it gets the variance of all rows, and one of its rows
        gets their mean.
        """
        rows, weights = map(np.concatenate, zip(*groups, strict=True))
        means, d = [_mean(*group) for group in groups], source.n_features
        overall = _mean(rows, weights)
        variances = _mean((rows - overall) ** 2, weights)
        rows -= np.repeat(means, [len(own) for _, own in groups], axis=0)
        config = replace(self._template()._config(d), max_iter=max(self.max_iter, 1))
        within = fit_mixture(RowSource.like(source, rows, weights), config).run.end.mixture
        form, strength = config.structure, _PRIOR_ROWS * (d + 2)
        pooled = form.square_factors(within.factors)[0]
        pooled = pooled + form.restrict(form.diagonal(pooled)) * d / max(source.weight, 2)
        for (own, _), mean in zip(groups, means, strict=True):
            has = ~np.isnan(mean)
            own[0, ~has] = mean[~has] = overall[~has]
            scale = pooled * form.outer(has[None], has[None])[0] + form.restrict(variances * ~has)
            yield MixturePrior(mean, strength * scale, _MEAN_ROWS, strength - (d + 2), 0.0)

    def _fit_class(self, source: Source, names: object, **own: object) -> GaussianMixture:
        d, most = source.n_features, source.mass.rows
        if self.n_components == "bic":
            counts = list(range(1, min(self.max_components, max(most // 2, 1)) + 1))
        else:
            counts = [min(self.n_components, most)]
        models = [
            self._template().set_params(n_components=K, covariance_type=name, **own)
            for name in check_types(self.covariance_type)
            for K in counts
        ]
        table = Table(source, [model._config(d) for model in models], len(counts))
        _health.check_size(table.configs[len(counts) - 1], source)
        if len(models) > 1 and may_begin_from_neighbours(table.configs[0]):
            table.fit_roughly(0)
        best, result = table.winner("bic", lambda _, *given: fit_mixture(source, *given))
        if self.prior is None or not result.run.converged:  # a prior keeps off the other faults
            _health.warn_about(result, names)
        attributes = models[best]._attributes(result, result.run.end.score())
        return models[best]._adopt(attributes | {"n_features_in_": d})

    def fit(self, X: Rows, y: ArrayLike, sample_weight: Rows | None = None) -> Self:
        """Fit each class's mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            The classes, of any type that scikit-learn takes.
        sample_weight : array-like of shape (n_samples,), optional
            An integer weight equals repeating the row, and zero equals removing it.

        Returns
        -------
        self
        """
        self._check_options()
        if y is None:
            raise ValueError("MixtureClassifier requires y to be passed, but the target y is None.")
        with self._threads() as n_threads, np.errstate(all="ignore"):
            source, labels = self._rows(X, sample_weight, n_threads), _checked_classes(y)
            (rows, weights), columns = _in_memory(source), column_attributes(X, source.n_features)
            check_consistent_length(rows, labels)
            names = columns["feature_names_in_"]
            own, rng = self._aligned(names), as_generator(self.random_state)
            config = own._template()._config(source.n_features)
            _health.check_rows(source, config, names)
            if self.prior is not None:
                _health.check_weights_are_counts(source, "the prior")
            own = copy(own).set_params(resolution=MixtureProblem(source, config, rng).resolution)
            rows, labels, weights = (each[weights > 0] for each in (rows, labels, weights))
            classes, labels = np.unique(labels, return_inverse=True)
            groups = [*self._groups(rows, weights, labels, classes.tolist())]
            mixtures = []
            priors = (
                [*own._priors(source, groups)]
                if own.prior == "pooled"
                else [own.prior] * len(groups)
            )
            for name, group, prior in zip(classes, groups, priors, strict=True):
                if self.verbose:
                    print(f"Fitting class {name}")
                options = {"prior": prior, "random_state": int(rng.integers(2**31))}
                mixtures.append(own._fit_class(RowSource.like(source, *group), names, **options))
        variances = _mean((rows - _mean(rows, weights)) ** 2, weights)
        low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
        swamped = (low < high) & (variances < self.reg_covar)
        every = bool((swamped == (low < high)).all())
        _health.warn_of_swamping(np.flatnonzero(swamped), every, self.reg_covar, names)
        fitted = {
            "classes_": classes,
            "class_prior_": np.bincount(labels, weights) / weights.sum(),
            "mixtures_": mixtures,
            "n_components_": np.array([mixture.n_components for mixture in mixtures]),
            "n_iter_": np.array([mixture.n_iter_ for mixture in mixtures]),
            "_varying_": np.flatnonzero(low < high),
        }
        return self._adopt(columns | fitted)

    def predict_joint_log_proba(self, X: Rows) -> Array:
        """Each class's log prior plus its log density, for each row.

        A column that was constant in training says nothing of the class, and is left out.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        check_is_fitted(self, "mixtures_")
        with self._threads() as n_threads, np.errstate(divide="ignore"):
            source = self._rows(X, None, n_threads)
            check_columns(self, X, source.n_features)
            rows, columns = _in_memory(source)[0], self._varying_
            shares = as_finite("class_prior_", self.class_prior_, self.classes_.shape)
            table = np.tile(np.log(shares), (len(rows), 1))
            source = RowSource.like(source, rows[:, columns])
            for scores, model in zip(table.T, self.mixtures_, strict=True) if len(columns) else ():
                scores += marginal(model._view(), columns).density().predict(source, "log_density")
        return table

    def predict_log_proba(self, X: Rows) -> Array:
        """The log of `predict_proba`, without underflow.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return log_softmax(self.predict_joint_log_proba(X), axis=1)

    def predict_proba(self, X: Rows) -> Array:
        """Each class's probability for each row, in the order of ``classes_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Rows) -> Array:
        """The most probable class of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self.predict_joint_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _stored(self) -> dict[str, dict[str, Any]]:
        stored = super()._stored()
        stored["fitted"]["mixtures_"] = [mixture._stored() for mixture in self.mixtures_]
        return stored

    @classmethod
    def _restored(cls, parameters: dict[str, Any], fitted: dict[str, Any]) -> Self:
        mixtures = [GaussianMixture._restored(**each) for each in fitted["mixtures_"]]
        return super()._restored(parameters, fitted | {"mixtures_": mixtures})

    def _check_fitted(self) -> None:
        check_is_fitted(self, "mixtures_")
