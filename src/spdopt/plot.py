"""Pictures of runs, mixtures and checks. Each function takes and returns matplotlib axes.

This module needs the extra ``plot``.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._models.covariance import STRUCTURES
from ._rows import RowSource
from ._typing import Rows
from ._validation import check_integer, check_option
from .diagnostics import DerivativeCheck
from .solvers import Result

try:
    from matplotlib.axes import Axes
    from matplotlib.patches import Ellipse
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("spdopt.plot needs matplotlib: pip install matplotlib") from error

if TYPE_CHECKING:
    from .hmm import GaussianHMM, StudentHMM
    from .mixture import (
        BayesianGaussianMixture,
        FactorMixture,
        GaussianMixture,
        Selection,
        StudentMixture,
    )

    _Mixture = GaussianMixture | BayesianGaussianMixture | StudentMixture | FactorMixture
    _Chain = GaussianHMM | StudentHMM

__all__ = ["convergence", "derivative_check", "mixture", "selection", "states"]

_ACROSS = {
    "nit": "iteration",
    "nfev": "evaluations of the cost",
    "inner_iterations": "inner iterations",
    "time": "seconds",
}
_MOST_MARKED = 50  # sequences
_UP = {"grad_norm": "gradient norm", "fun": "cost above the least seen"}
# Curves that coincide must still be told apart.
_CURVE_STYLES = (("o", "-"), ("x", "--"), ("s", "-"), ("+", "--"), ("^", "-"), ("v", "--"))
# More curves than that are styled by their codes: a colour for each shape and orientation, and a
# line for each volume.
_FAMILIES = {"II": "o", "EI": "s", "VI": "D", "EE": "^", "VE": "v", "EV": "P", "VV": "*"}


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def convergence(
    results: Result | Sequence[Result] | Mapping[str, Result],
    *,
    x: str = "nit",
    y: str = "grad_norm",
    ax: Axes | None = None,
) -> Axes:
    """Draw the histories of one or several runs, on a logarithmic scale.

    Parameters
    ----------
    results : Result, sequence of them, or mapping from labels to them
    x : {"nit", "nfev", "inner_iterations", "time"}
    y : {"grad_norm", "fun"}
        The cost is drawn as its excess over the least of all the runs.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from spdopt import minimize, plot, problems
    >>> problem = problems.LogDet([[2, 1], [1, 1]])
    >>> ax = plot.convergence({name: minimize(problem, method=name) for name in ("lbfgs", "cg")})
    """
    check_option("x", x, _ACROSS)
    check_option("y", y, _UP)
    runs = [results] if isinstance(results, Result) else results
    named = runs if isinstance(runs, Mapping) else {f"run {i}": run for i, run in enumerate(runs)}
    if not named or not all(isinstance(run, Result) for run in named.values()):
        raise ValueError("results must be one or more results of spdopt.minimize.")
    ax = _axes(ax)
    least = min(entry.fun for run in named.values() for entry in run.history) if y == "fun" else 0
    for label, run in named.items():
        heights = np.array([getattr(entry, y) for entry in run.history]) - least
        across = [getattr(entry, x) for entry in run.history]
        ax.plot(across, np.where(heights > 0, heights, np.nan), label=label)
    ax.set(xlabel=_ACROSS[x], ylabel=_UP[y], yscale="log")
    if not isinstance(results, Result):
        ax.legend(loc="lower left", fontsize="small")  # curves that fall leave this corner free
    return ax


def _column(model: "_Mixture | _Chain", column: int | str) -> tuple[int, str]:
    d = np.shape(model.means_)[1]
    names = list(getattr(model, "feature_names_in_", [f"column {j}" for j in range(d)]))
    if column in names:
        return names.index(column), str(column)
    if isinstance(column, str) or not -d <= column < d:
        raise ValueError(f"There is no column {column!r} among the model's {d}.")
    return column % d, names[column]


def mixture(
    model: "_Mixture",
    X: Rows | None = None,
    *,
    columns: tuple[int | str, int | str] = (0, 1),
    max_points: int = 5000,
    ax: Axes | None = None,
) -> Axes:
    """Draw each component's ellipses, at one and two standard deviations, over the data.

    Parameters
    ----------
    model : any of spdopt's mixtures
        Its empty components are left out. For Student's t, the deviations are those of the scale.
    X : array-like, optional
        Anything that the model can predict. Rows get the colour of their component, or grey
        if they are the background's.
    columns : pair of int or str
        The two columns to show, by position or name.
    max_points : int
        Of more rows than this, an even sample is drawn.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from spdopt import GaussianMixture, datasets, plot
    >>> X, _ = datasets.make_mixture(random_state=0)
    >>> ax = plot.mixture(GaussianMixture(3, random_state=0).fit(X), X)
    """
    fitted = model._view()
    if fitted.means.shape[1] < 2:
        raise ValueError("The model has one column, and ellipses need two. Plot its score_samples.")
    (i, across), (j, up) = (_column(model, column) for column in columns)
    ax = _axes(ax)
    if X is not None:
        size = check_integer("max_points", max_points, 1)
        source = model._source(X, None, 1)
        rows = source.retry_with_missing(lambda: source.draw(size, np.random.default_rng(0)))
        labels = model._density().predict(RowSource(rows, allow_nan=True), "labels")
        colours = [f"C{k}" if k >= 0 else "grey" for k in labels]
        ax.scatter(rows[:, i], rows[:, j], s=6, c=colours, alpha=0.35, lw=0, rasterized=True)
    # A Bayesian mixture's spare components have seen next to no rows.
    seen = getattr(model, "mean_precision_", np.inf) - getattr(model, "mean_precision_prior_", 0)
    for k in np.flatnonzero(np.greater(model.weights_, 0) & (seen >= 1)).tolist():
        mean, spread = fitted.means[k], fitted.emissions.spread(k, [i, j])
        axes, deviations, _ = np.linalg.svd(spread, full_matrices=False)
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        for radius, style in ((1, "-"), (2, "--")):
            width, height = 2 * radius * deviations
            shape = Ellipse((mean[i], mean[j]), width, height, angle=angle)
            shape.set(fill=False, edgecolor=f"C{k}", linestyle=style, linewidth=1.5)
            ax.add_patch(shape)
    ax.autoscale_view()
    ax.set(xlabel=across, ylabel=up)
    return ax


def states(
    model: "_Chain",
    X: Rows,
    lengths: ArrayLike | None = None,
    *,
    column: int | str = 0,
    max_points: int = 20_000,
    ax: Axes | None = None,
) -> Axes:
    """Draw one column of a series, coloured by its likeliest states.

    Parameters
    ----------
    model : GaussianHMM or StudentHMM
    X, lengths
        As for `GaussianHMM.predict`. The dates or numbers of a data frame's index go along the
        axis, if they rise. A grey line marks where each of a few sequences begins.
    column : int or str
    max_points : int
        Of more rows than this, evenly spaced ones are drawn.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import GaussianHMM, plot
    >>> X = np.random.default_rng(0).normal(np.tile([0, 3], 5).repeat(50))[:, None]
    >>> ax = plot.states(GaussianHMM(2, random_state=0).fit(X), X)
    """
    path, (j, up) = model.predict(X, lengths), _column(model, column)
    source, index = model._rows(X, 1, lengths=lengths), getattr(X, "index", None)
    rises = (
        getattr(index, "is_monotonic_increasing", False) and np.asarray(index).dtype.kind in "iufM"
    )
    times = np.asarray(index) if rises else np.arange(len(path))
    shown = np.arange(0, len(path), -(-len(path) // check_integer("max_points", max_points, 1)))
    values, ax = source.take(shown + 0.5).rows[:, j], _axes(ax)
    ax.plot(times[shown], values, color="0.85", linewidth=0.5, zorder=0)
    for k in np.unique(path):
        own = path[shown] == k
        ax.scatter(
            times[shown][own],
            values[own],
            s=6,
            c=f"C{k}",
            lw=0,
            label=f"state {k}",
            rasterized=True,
        )
    for start in source.edges[1:-1] if len(source.edges) <= _MOST_MARKED else ():
        ax.axvline(times[start], color="grey", linewidth=0.8)
    ax.set(xlabel=(getattr(index, "name", None) or "") if rises else "row", ylabel=up)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=2.5, frameon=False)
    return ax


def _criterion_used(result: "Selection") -> str:
    table, model = result.table, result.model
    for criterion in ("bic", "icl", "aic"):
        best = table[criterion].argmin()
        chosen = table["n_components"][best], table["covariance_type"][best]
        if chosen == (model.n_components, model.covariance_type):
            return criterion
    return "bic"


def selection(result: "Selection", *, criterion: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the criteria from `spdopt.select_n_components`, and mark the chosen number.

    Each is drawn as its excess over its least value, on a scale that is linear up to 10 and
    logarithmic above. So the few units that decide are as visible as the thousands that do not.

    Parameters
    ----------
    result : Selection
    criterion : {"bic", "aic", "icl"}, optional
        Draw this one, with a curve for each covariance type. By default it is the one that
        chose the model; or, of a single type that ICL did not choose, both BIC and AIC.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from spdopt import datasets, plot, select_n_components
    >>> X, _ = datasets.make_mixture(random_state=0)
    >>> ax = plot.selection(select_n_components(X, 5, covariance_type="all", random_state=0))
    """
    table = result.table
    types = table.get("covariance_type", np.array([result.model.covariance_type]))
    check_option("criterion", criterion, [None, *(c for c in ("bic", "aic", "icl") if c in table)])
    shown = criterion or (_criterion_used(result) if "icl" in table else "bic")
    ax, counts = _axes(ax), table["n_components"]
    excess = {name: table[name] - table[name].min() for name in {shown, "bic", "aic"}}
    if len(set(types)) > 1:
        curves = {kind: (counts[types == kind], excess[shown][types == kind]) for kind in types}
    else:
        names = [shown] if criterion or shown == "icl" else ["bic", "aic"]
        curves, shown = {name.upper(): (counts, excess[name]) for name in names}, ""
    many = len(curves) > len(_CURVE_STYLES)
    for (label, curve), (marker, style) in zip(curves.items(), cycle(_CURVE_STYLES)):
        look = {"marker": marker, "linestyle": style, "fillstyle": "none"}
        if many and (code := STRUCTURES[label].code):
            own, family = code[0] == "V", code[1:]
            look = {"marker": _FAMILIES[family], "color": f"C{list(_FAMILIES).index(family)}"}
            look |= {"linestyle": "-" if own else ":", "fillstyle": "full" if own else "none"}
        ax.plot(*curve, label=label)[0].set(**look)
    ax.set_yscale("symlog", linthresh=10)
    ax.set_ylim(-1, 2 * max(10, *(h[np.isfinite(h)].max(initial=0) for _, h in curves.values())))
    ax.axvline(result.model.n_components, color="grey", linestyle=":", label="chosen")
    ax.set(xlabel="components", ylabel=f"{shown.upper() or 'criterion'} above its least")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if many:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    else:
        ax.legend()
    return ax


def derivative_check(check: DerivativeCheck, *, ax: Axes | None = None) -> Axes:
    """Draw a check's Taylor remainders. Above rounding, they should run beside the dashed line.

    Parameters
    ----------
    check : DerivativeCheck
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from spdopt import check_gradient, plot, problems
    >>> ax = plot.derivative_check(check_gradient(problems.LogDet([[2, 1], [1, 1]])))
    """
    ax, shown = _axes(ax), check.remainders > 0
    steps, remainders = check.steps[shown], check.remainders[shown]
    ax.loglog(steps, remainders, marker=".", label="remainder")
    if len(steps):
        ideal = remainders[-1] * (steps / steps[-1]) ** (check.order + 1)
        visible = ideal >= remainders.min()
        ax.loglog(
            steps[visible], ideal[visible], "--", color="grey", label=f"slope {check.order + 1}"
        )
    name = "Gradient" if check.order == 1 else "Hessian"
    ax.set(xlabel="step", ylabel="error of the Taylor model")
    ax.set_title(f"{name} check {'passed' if check.passed else 'failed'}")
    ax.legend()
    return ax
