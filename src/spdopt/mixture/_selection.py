"""Choosing the number of components and the covariance type."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._estimators.choice import Choice, check_has_criteria, check_types
from .._estimators.model import Data, Model
from .._typing import Array, Rows
from .._validation import check_integer, check_option
from ._gaussian import GaussianMixture
from ._student import StudentMixture

_FAMILIES = {"gaussian": GaussianMixture, "student": StudentMixture}


class _Default(str):
    """One that gives way to an estimator's own value."""


_FULL = _Default("full")


class Selection(NamedTuple):
    """The result of `select_n_components`."""

    #: The fitted model with the lowest criterion.
    model: Any
    #: The columns "n_components", "covariance_type", "bic", "aic", "icl", "score" and
    #: "converged", with a row for each model tried. ``pandas.DataFrame(table)`` shows it.
    table: dict[str, Array]


def _template(estimator: object, family: str, options: dict[str, Any]) -> Model:
    check_option("family", family, _FAMILIES)
    if "labels" in options:
        raise TypeError(
            "select_n_components takes no labels. Fit each model with them, and compare."
        )
    if estimator is None:
        return _FAMILIES[family](**options)
    if not isinstance(estimator, Model) or family != "gaussian":
        raise ValueError(
            "estimator must be one of spdopt's mixtures or hidden Markov models, and takes the "
            f"place of family; got {estimator!r}, with family={family!r}."
        )
    check_has_criteria(estimator)
    return clone(estimator).set_params(**options)


def select_n_components(
    X: Rows,
    n_components: int | Iterable[int] = 10,
    *,
    covariance_type: str | Iterable[str] = _FULL,
    criterion: str = "bic",
    sample_weight: Rows | None = None,
    family: str = "gaussian",
    estimator: Model | None = None,
    lengths: ArrayLike | None = None,
    **options: Any,
) -> Selection:
    """Fit a model for each number of components and type, and keep the best.

    Each fit begins from its neighbours, by a split or a merge, and goes on until a step changes
    its criterion by less than 0.1. The winner is then fitted to `tol`, with the search. Options
    that choose the start, the solver, a callback, or the priors "pooled" and "shrink" make every
    fit a separate and complete one, as it is for factors and chains. Otherwise, a type that
    scores below one that is nested in it begins again from that one, so the table has no such pair.

    If a component is narrower than the rounding of a column, or its covariance has too few
    rows, the likelihood that it gains so is left out of that model's criteria. For any other
    model they are those of its `bic` and `aic`. A fit that fails has infinite criteria.

    Parameters
    ----------
    X, sample_weight
        As for `GaussianMixture.fit`.
    n_components : int or iterable of int
        The numbers to try; one number means from 1 to that.
    covariance_type : str or iterable of str
        One type, or several. "all" is the six that have names, and "mclust" is all fourteen; or
        those of them that `estimator` has. By default it is that of `estimator`, if there is one.
    criterion : {"bic", "aic", "icl"}
        ICL is BIC minus twice the log probability of each row's most probable component. It
        prefers components that do not overlap, so choose it to count clusters.
    family : {"gaussian", "student"}
        Whether the models are `GaussianMixture` or `StudentMixture`.
    estimator : mixture or hidden Markov model, optional
        A template for the models, in place of `family`: any that has `bic`. For a chain the
        components are its states, and ICL takes the likeliest path.
    lengths : array-like of int, optional
        For a hidden Markov model, those of its sequences.
    **options
        Other parameters of that estimator. ``verbose=1`` shows the progress.

    Returns
    -------
    Selection
        The best model, and a table of all.

    Examples
    --------
    >>> from spdopt import datasets, select_n_components
    >>> X, _ = datasets.make_mixture(2000, 2, 4, separation=2, random_state=0)
    >>> select_n_components(X, 8, random_state=0).model.n_components
    4
    """
    template = _template(estimator, family, options)
    check_option("criterion", criterion, ("bic", "aic", "icl"))
    if not isinstance(n_components, Iterable):
        n_components = range(1, check_integer("n_components", n_components, 0) + 1)
    counts = sorted({check_integer("Each of n_components", count, 1) for count in n_components})
    if not counts:
        raise ValueError(f"n_components={n_components!r} leaves no number to try.")
    asked = template.covariance_type if covariance_type is _FULL else covariance_type
    types = check_types(asked, template._types)
    largest = [template._with(n_components=counts[-1], covariance_type=name) for name in types]
    sides = {"sample_weight": sample_weight, "lengths": lengths}
    for name, value in sides.items():
        if value is not None and not has_fit_parameter(template, name):
            raise ValueError(f"{type(template).__name__} takes no {name}.")
    for model in largest:
        model._check_options()

    def choose(data: Data) -> Selection:
        choice = Choice(template, counts, types, data)
        largest[0]._check_rows(data, "an information criterion")
        model, result = choice.best(criterion)
        return Selection(model._finish(data, result), choice.columns())

    return largest[0]._on_data(X, choose, reset=True, **sides)
