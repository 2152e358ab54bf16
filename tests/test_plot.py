import numpy as np
import pandas as pd
import pytest
from helpers import blobs, full_covariances, random_spd
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spdopt
from spdopt import plot

PROBLEM = spdopt.problems.LogDet(random_spd(3))


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def test_convergence(ax):
    results = {method: spdopt.minimize(PROBLEM, method=method) for method in ("lbfgs", "cg")}
    assert plot.convergence(results, x="nfev", ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["lbfgs", "cg"]
    assert_allclose(
        ax.lines[1].get_xydata(), [(h.nfev, h.grad_norm) for h in results["cg"].history]
    )
    plot.convergence(results["cg"], y="fun", ax=ax)
    assert ax.lines[2].get_ydata()[0] == pytest.approx(PROBLEM.cost(np.eye(3)) - results["cg"].fun)


def test_ellipses_are_the_marginals_contours(kind, ax):
    frame = pd.DataFrame(blobs(9000, 4), columns=list("abcd"))
    model = spdopt.GaussianMixture(3, covariance_type=kind, random_state=0).fit(frame)
    plot.mixture(model, frame, columns=("d", 1), max_points=700, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("d", "b")
    assert len(ax.collections[0].get_offsets()) == 700
    circle = np.array([[1, 0], [0, 1], [0.6, -0.8]])
    for index, patch in enumerate(ax.patches):
        k, outer = divmod(index, 2)
        offsets = patch.get_patch_transform().transform(circle) - model.means_[k, [3, 1]]
        precision = np.linalg.inv(full_covariances(model)[k][np.ix_([3, 1], [3, 1])])
        assert_allclose((offsets @ precision * offsets).sum(axis=1), (1 + outer) ** 2)
    assert len(ax.patches) == 6
    with pytest.raises(ValueError, match="no column 'e'"):
        plot.mixture(model, columns=("e", 0), ax=ax)


def test_selection(ax):
    result = spdopt.select_n_components(blobs(300, separation=3), 4, random_state=0)
    plot.selection(result, ax=ax)
    for line, name in zip(ax.lines, ["bic", "aic"], strict=False):
        assert_allclose(line.get_ydata(), result.table[name] - result.table[name].min())
    assert ax.lines[0].get_marker() != ax.lines[1].get_marker()
    # A difference of 10 at the minimum takes a tenth of the height or more.
    low, high = (ax.transData + ax.transAxes.inverted()).transform([(3, 0), (3, 10)])[:, 1]
    assert high - low > 0.1
    assert ax.lines[2].get_xdata()[0] == 3


def test_fourteen_curves_differ_in_style(ax):
    result = spdopt.select_n_components(blobs(300), 3, covariance_type="mclust", random_state=0)
    lines = plot.selection(result, ax=ax).lines[:14]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 14


def test_the_background_s_rows_are_grey(ax, rng):
    X = np.r_[blobs(300, d=2), rng.uniform(-200, 200, (30, 2))]
    model = spdopt.GaussianMixture(3, background=True, random_state=0).fit(X)
    grey = np.ptp(plot.mixture(model, X, ax=ax).collections[0].get_facecolor()[:, :3], axis=1) == 0
    assert (grey == (model.predict(X) == -1)).all() and grey.any()


@pytest.mark.parametrize("kind", ["tied", "diag"])
def test_ellipses_of_factors_are_those_of_the_dense_model(kind, ax):
    model = spdopt.FactorMixture(2, 1, kind, random_state=0).fit(blobs(d=4))
    for each in model, model.to_gaussian():
        plot.mixture(each, columns=(3, 1), ax=ax)
    sizes = [(patch.width, patch.height) for patch in ax.patches]
    assert_allclose(sizes[:4], sizes[4:])


def test_states(ax, rng):
    series = pd.DataFrame({"level": rng.normal(np.repeat([0, 9, 0], 40))}, np.arange(120) + 1900)
    model = spdopt.GaussianHMM(2, random_state=0).fit(series)
    high = plot.states(model, series, column="level", ax=ax).collections[1].get_offsets()
    assert_allclose(high, series.reset_index()[40:80])


def test_derivative_check(ax):
    plot.derivative_check(spdopt.check_hessian(PROBLEM), ax=ax)
    assert ax.get_title() == "Hessian check passed"
    assert np.polyfit(*np.log(ax.lines[1].get_xydata().T), 1)[0] == pytest.approx(3)
