"""What `reorder` does to parameters, streams and a Dirichlet process."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from spdopt import BayesianGaussianMixture, GaussianHMM, GaussianMixture

CYCLE = [1, 2, 0]
CENTRES = np.array([[0.0, 0], [9, 3], [4, 12]])
X = np.random.default_rng(0).normal(CENTRES[np.tile(np.arange(3).repeat([30, 20, 10]), 5)])


def test_a_start_and_what_it_holds_follow_their_components():
    means = pd.DataFrame(CENTRES + 0.5, columns=["a", "b"])[["b", "a"]]
    given = {"weights_init": [0.5, 0.3, 0.2], "precisions_init": np.arange(1.0, 7).reshape(3, 2)}
    fixed = {"means": [True, False, False], "covariances": [False, True, False], "weights": True}
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = GaussianMixture(3, covariance_type="diag", means_init=means, fixed=fixed, **given)
    again = clone(model.fit(frame).reorder(CYCLE)).fit(frame)
    for name in ("weights_", "means_", "covariances_", "precisions_"):
        assert_allclose(getattr(again, name), getattr(model, name), atol=1e-4)
    assert_array_equal(again.means_[2], [0.5, 0.5])
    assert fixed["means"] == [True, False, False] and means.iloc[0, 0] == 0.5


@pytest.mark.parametrize(
    ("form", "scatter"),
    [
        ("diag", [[1], [20], [50]]),
        ("diag", [5, 50]),
        ("spherical", [1, 20, 50]),
        ("tied", np.eye(2)),
        ("full", np.multiply.outer([1, 20, 50], np.eye(2))),
    ],
)
def test_priors_follow_their_states(form, scatter):
    chain = {"startprob_prior": [1, 2, 5], "transmat_prior": np.arange(1, 10).reshape(3, 3)}
    model = GaussianHMM(3, form, means_prior=CENTRES, means_weight=9, covars_prior=scatter, **chain)
    again = clone(model.set_params(random_state=0).fit(X).reorder(CYCLE)).fit(X)
    for name in ("startprob_", "transmat_", "means_", "covars_"):
        assert_allclose(getattr(again, name), getattr(model, name), atol=1e-3)


def test_a_stream_goes_on():
    rows = np.random.default_rng(1).normal(CENTRES[np.arange(24_000) % 3])
    usual, reordered = (
        GaussianMixture(3, prior="auto", random_state=0).partial_fit(rows[:20_000]) for _ in "ab"
    )
    reordered.reorder(CYCLE).partial_fit(rows[20_000:])
    assert_allclose(reordered.means_, usual.partial_fit(rows[20_000:]).means_[CYCLE], atol=1e-8)


def test_a_dirichlet_process_keeps_its_sticks():
    model = BayesianGaussianMixture(n_components=5, random_state=0).fit(X)
    scores, logs, order = model.score_components(X), model._estimate_log_weights(), [3, 1, 4, 2, 0]
    assert_allclose(model.reorder(order).score_components(X), scores[:, order])
    assert_allclose(model._estimate_log_weights(), logs[order])
    with pytest.raises(ValueError, match="before reorder"):
        model.to_sklearn()
    assert_allclose(model.fit(X).score_components(X), scores)
    model.set_params(weight_concentration_prior_type="dirichlet_distribution").fit(X).reorder(order)
    assert_allclose(model.to_sklearn().score_samples(X), model.score_samples(X), atol=1e-3)


def test_components_are_matched_by_their_correlations():
    covariances = [[[1, r], [r, 1]] for r in (-0.8, 0, 0.8)]
    one, other = (
        GaussianMixture.from_parameters([1 / 3] * 3, np.zeros((3, 2)), each)
        for each in (covariances, 1.3 * np.array(covariances)[CYCLE])
    )
    assert_allclose(one.reorder(other).covariances_[:, 0, 1], [0, 0.8, -0.8])


def test_a_component_without_a_counterpart_does_not_decide_the_rest():
    one, other = (
        GaussianMixture.from_parameters([1 / 3] * 3, means, [1, 1, 1], "spherical")
        for means in ([[0], [5], [1000]], [[0], [5], [-1000]])
    )
    assert_array_equal(one.reorder(other).means_.ravel(), [0, 5, 1000])
