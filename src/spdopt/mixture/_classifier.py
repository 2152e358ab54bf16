"""Classification by a mixture for each class."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._estimators.choice import Choice, check_has_criteria, check_types
from .._estimators.columns import check_columns
from .._estimators.health import warn_of_gross_rows, warn_of_swamping
from .._estimators.mixture import MixtureBase
from .._estimators.model import Data
from .._estimators.options import DEFAULT_REG_COVAR
from .._estimators.targets import as_column, as_labels, classes_of
from .._fitting.groups import Groups
from .._fitting.problems.priors import class_priors
from .._fitting.problems.setting import Setting
from .._models.covariance import STRUCTURES, Structure
from .._models.inference.bayes_rule import BayesRule
from .._models.latent.background import bounding_box
from .._models.latent.base import LatentFamily
from .._models.passes.density import Density
from .._models.prior import MixturePrior
from .._moved import pickled_from
from .._rows import ChunkTask, Source, as_source, is_dask
from .._typing import Array, Rows, Seed
from .._validation import as_finite, as_generator, check_integer, check_option
from ._wrapper import Wrapper


def _check_class(classes: Groups, k: int, name: object, is_pooled: bool) -> None:
    lacking = np.isnan(classes.means[k])
    if lacking.all() or (lacking.any() and not is_pooled):
        raise ValueError(
            f"Class {name!r} has no observed entry in column {lacking.argmax()}. Drop that class "
            "or column; or if it has other columns, use prior='pooled'."
        )
    warn_of_gross_rows(f"Class {name!r}", classes.n_gross[k], "use prior=None")


@pickled_from("spdopt")
class MixtureClassifier(Wrapper, ClassifierMixin, BaseEstimator):
    """A classifier with a mixture for each class: mixture discriminant analysis.

    With one component it is a regularised quadratic discriminant analysis. It works through memory
    maps and Dask without collecting the rows.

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
        With any other, a class is fitted without its few gross rows, and a warning says so.
    resolution : "auto", float, array-like or None
        As for `GaussianMixture`, but found by default, and from the rows of all classes.
    tol, reg_covar, max_iter, n_init, search, missing, random_state, n_threads, verbose
        As for `GaussianMixture`.
    estimator : mixture, optional
        A template for each class's mixture, such as ``StudentMixture(2)``. Its parameters hold,
        except for those above that you change from their defaults, and a `prior` or `resolution`
        of None. If its prior is "pooled", that is the one above.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    class_prior_ : ndarray of shape (n_classes,)
        Their shares of the weight. You may assign others.
    mixtures_ : list of GaussianMixture, or of fitted copies of `estimator`
        A class whose rows all weigh zero has None, and is never predicted.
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

    _kind, _holder = "MixtureClassifier", "mixtures_"
    _own = "estimator", "n_components", "covariance_type", "max_components", "verbose"
    classes_: Array
    class_prior_: Array
    mixtures_: list[MixtureBase | None]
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
        reg_covar: float = DEFAULT_REG_COVAR,
        max_iter: int = 1000,
        n_init: int = 1,
        search: str | None = "auto",
        missing: str = "error",
        random_state: Seed = None,
        n_threads: int | None = None,
        verbose: int = 0,
        estimator: MixtureBase | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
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
        self.estimator = estimator

    @property
    def _allow_nan(self) -> bool:
        return bool(self._asked("missing") == "marginalize")

    @property
    def _structure(self) -> Structure:
        """The freest form among its types."""
        is_square = any(STRUCTURES[name].is_square for name in self._types_to_try())
        return STRUCTURES["full" if is_square else "diag"]

    def _types_to_try(self) -> list[str]:
        return check_types(self._asked("covariance_type"), (self.estimator or self)._types)

    def _checked_templates(self) -> list[MixtureBase]:
        """The largest mixture of each type."""
        most = check_integer("max_components", self.max_components, 1)
        if not isinstance(self.prior, MixturePrior):
            check_option("prior, if not a MixturePrior,", self.prior, ["pooled", None])
        template, K, types = self._template(), self._asked("n_components"), self._types_to_try()
        if isinstance(K, str):
            check_option("n_components, if not a number,", K, ["bic"])
        if isinstance(K, str) or len(types) > 1:
            check_has_criteria(template)
        most = most if isinstance(K, str) else K
        templates = [template._with(n_components=most, covariance_type=name) for name in types]
        for each in templates:
            each._check_options()
        return templates

    def _fit_class(
        self, template: MixtureBase, source: Source, names: Array | None, latent: LatentFamily
    ) -> MixtureBase:
        """`latent` is that of all rows, so that any background has one density for all classes."""
        data, n_rows = Data(source, {"n_features_in_": source.n_features}, names), source.mass.rows
        counts = [min(template.n_components, n_rows)]
        if self._asked("n_components") == "bic":
            counts = list(range(1, min(template.n_components, max(n_rows // 2, 1)) + 1))
        choice = Choice(template, counts, self._types_to_try(), data, latent)
        if len(choice.models) > 1:
            model, result = choice.best("bic")
        else:
            model, result = choice.models[0], choice.models[0]._solve(data, choice.plans[0])
        # Under a prior, empty or narrow components do no harm.
        warns = result.problem.may_collapse or not result.run.converged
        assert isinstance(model, MixtureBase)
        return model._finish(data, result, warns=warns)

    def _fit_data(self, templates: list[MixtureBase], names: Array, data: Data) -> Self:
        freest = templates[0]._with(n_components=1, covariance_type=self._structure.name)
        for each in (*templates, freest):
            each._check_size(data.source)
        source = data.source.gathered()
        freest._check_rows(data._replace(source=source))
        source.raise_for_bad_entry()
        template = templates[0]._aligned(data.names)
        config = template._plan(source).config
        setting = Setting(source, config, as_generator(template.random_state))
        if isinstance(config.resolution, str):
            template = template._with(resolution=setting.resolution)
        classes = Groups(source, len(names), self.prior is not None, template.n_components > 1)
        is_pooled = config.prior == "pooled"
        priors = class_priors(setting, classes, self._structure) if is_pooled else None
        mixtures: list[MixtureBase | None] = []
        for k, name in enumerate(names.tolist()):
            own = {"prior": next(priors)} if priors else {}
            if not classes.weights[k]:
                mixtures.append(None)
                continue
            _check_class(classes, k, name, is_pooled)
            if self.verbose:
                print(f"Fitting class {name}")
            each = template._with(random_state=int(setting.rng.integers(2**31)), **own)
            mixtures.append(
                self._fit_class(each, classes.rows(k), data.names, setting.families.latent)
            )
        warn_of_swamping(source, config.reg_covar, data.names)
        low, high = bounding_box(source)
        fitted = {
            "classes_": names,
            "class_prior_": classes.weights / classes.weights.sum(),
            "mixtures_": mixtures,
            "n_components_": np.array([getattr(each, "n_components", 0) for each in mixtures]),
            "n_iter_": np.array([getattr(each, "n_iter_", 0) for each in mixtures]),
            "_varying_": np.flatnonzero(low < high),
        }
        return self._adopt(data.columns | fitted)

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
        templates = self._checked_templates()
        if y is None:
            raise ValueError("MixtureClassifier requires y to be passed, but the target y is None.")
        y = as_column(y)
        classes = classes_of(y)
        sides = {"labels": as_labels(y, classes), "n_labels": len(classes), "name": "y"}
        work = partial(self._fit_data, templates, classes)
        return templates[0]._on_data(X, work, reset=True, sample_weight=sample_weight, **sides)

    def _density(self, mixture: MixtureBase | None) -> Density | None:
        if mixture is None or not len(self._varying_):
            return None
        if len(self._varying_) == self.n_features_in_:
            return mixture._density()
        return mixture._in_use().marginal(self._varying_).density()

    def _rule(self, X: Rows, source: Source, output: str) -> BayesRule:
        check_columns(self, X, source.n_features)
        shares = as_finite("class_prior_", self.class_prior_, self.classes_.shape)
        shares = shares * [each is not None for each in self.mixtures_]
        if shares.min() < 0 or not shares.any():
            raise ValueError(
                f"class_prior_ must be positive or zero, and not all zero; got {shares}."
            )
        logs = np.log(shares, out=np.full(len(shares), -np.inf), where=shares > 0)
        columns = slice(None) if len(self._varying_) == source.n_features else self._varying_
        densities = [*map(self._density, self.mixtures_)]
        return BayesRule(densities, logs, columns, output, source.size_hint)

    def _predict(self, X: Rows, output: str) -> Any:
        """It is lazy only for a shuffled Dask frame, whose rows have no order to be given in."""
        check_is_fitted(self, "mixtures_")
        with self._with(n_threads=self._asked("n_threads"))._threads() as n_threads:
            source = as_source(X, None, n_threads, self._allow_nan)
            found = source.predict(self._rule(X, source, output))
        return found if hasattr(found, "map_partitions") else np.asarray(found)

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
        return self._predict(X, "joint")

    def predict_log_proba(self, X: Rows) -> Array:
        """The log of `predict_proba`, without underflow.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._predict(X, "log_proba")

    def predict_proba(self, X: Rows) -> Array:
        """Each class's probability for each row, in the order of ``classes_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._predict(X, "proba")

    def predict(self, X: Rows) -> Array:
        """The most probable class of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            Or a lazy Series, for a Dask frame that comes from a shuffle.
        """
        best = self._predict(X, "best")
        if is_dask(best):
            return best.map(dict(enumerate(self.classes_)), meta=(None, self.classes_.dtype))
        return self.classes_[best]

    def score(self, X: Rows, y: ArrayLike, sample_weight: Rows | None = None) -> float:
        """The accuracy of `predict`. The parameters are those of `fit`.

        Returns
        -------
        float
        """
        if not is_dask(X):
            return super().score(X, y, sample_weight)
        check_is_fitted(self, "mixtures_")
        labels, n_classes = as_labels(as_column(y), self.classes_), len(self.classes_)
        source = as_source(X, sample_weight, 1, self._allow_nan, labels, n_classes, "y")
        source.look_for_missing()
        rule = self._rule(X, source, "best")
        task = ChunkTask(partial(rule.hits, source.has_missing), rule.row_cost)
        hits, witness = source.total(task)
        source.vet(witness)
        return float(hits / source.mass.total)

    def _check_fitted(self) -> None:
        check_is_fitted(self, "mixtures_")
        for mixture in filter(None, self.mixtures_):
            mixture._check_fitted()
