"""What must not change a fit: repetition for weights, units, the run and the threads."""

from dataclasses import replace

import numpy as np
from contract.answers import assert_same_outputs, labels, log_densities, outputs
from contract.cases import any_advice, each_case, is_batch
from contract.estimators import having
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

#: The types that stay in their family when each column has a unit of its own.
EQUIVARIANT = ("full", "tied", "diag", "tied-diag", "VEI", "EVI", "VEE", "EVV")


@each_case(3, having("sample_weight"), only={"sample_weight": [True]}, where=is_batch)
def test_weights_equal_repeated_rows(case):
    table = case.table(separation=3.0)
    counts = np.random.default_rng(case.seed).integers(0, 4, len(table.X))
    repeated = replace(table, sample_weight=None).take(np.arange(len(counts)).repeat(counts))
    X = np.where(counts[:, None] == 0, 1e6, table.X)  # which a weight of zero must hide
    with any_advice():
        weighted = case.fit(replace(table, X=X, sample_weight=counts), tol=1e-10)
        plain = case.fit(repeated, tol=1e-10)
    assert_allclose(log_densities(weighted, repeated), log_densities(plain, repeated), atol=2e-3)


def assert_equivariant(case, units, shift):
    """The ridge has units, so it is off."""
    table = case.table(separation=4.0)
    moved = table.mapped(lambda rows: rows * units + shift)
    with any_advice():
        before, after = (case.fit(each, reg_covar=0.0, tol=1e-8) for each in (table, moved))
    assert adjusted_rand_score(labels(before, table), labels(after, moved)) == 1
    jacobian = np.mean(~np.isnan(table.X) @ np.log(units))
    expected = log_densities(before, table).mean() - jacobian
    slack = 0.1 if case.get("prior") else 2e-3  # a prior is sized by a rough first fit
    assert_allclose(log_densities(after, moved).mean(), expected, atol=slack)


# A given step has units, and spare components have many optima.
same_model = {"without": ("resolution", "n_components", "n_init")}


@each_case(3, **same_model)
def test_a_shift_changes_no_label(case):
    assert_equivariant(case, np.ones(4), np.array([1e6, -1e4, 0, 1e8]))


def has_no_absolute_prior(case):
    """A chain's EM has hmmlearn's prior, of 0.01 in any units."""
    return not (case.estimator.is_chain and case.get("solver") == "em")


@each_case(2, **same_model, where=has_no_absolute_prior, unit=["1e-6", "1e6"])
def test_a_common_unit_changes_no_label(case, unit):
    assert_equivariant(case, np.full(4, float(unit)), 0.0)


def is_equivariant(case):
    return case.get("covariance_type") in EQUIVARIANT and has_no_absolute_prior(case)


@each_case(3, **same_model, where=is_equivariant)
def test_a_unit_for_each_column_changes_no_label(case):
    assert_equivariant(case, np.array([1e-3, 1, 50, 1e4]), 0.0)


def assert_a_seed_gives_the_same_bits(case):
    table = case.table(separation=1.5)
    with any_advice():
        first, second = (case.fit(table, max_iter=20) for _ in range(2))
    assert_same_outputs(outputs(second, table.X), outputs(first, table.X))


@each_case(2, without=("missing",))
def test_a_seed_gives_the_same_bits_twice(case):
    assert_a_seed_gives_the_same_bits(case)


@each_case(2, having("missing"), only={"missing": ["marginalize"]})
def test_a_seed_gives_the_same_bits_twice_with_missing_values(case):
    assert_a_seed_gives_the_same_bits(case)


def assert_threads_change_no_bit(case):
    table = case.table(n=30_000, separation=3.0)  # several chunks, in each class too
    with any_advice():
        one, three = (case.fit(table, max_iter=3, n_threads=n) for n in (1, 3))
    assert_same_outputs(outputs(three, table.X), outputs(one, table.X))


@each_case(1, without=("missing", "search", "n_init"))
def test_threads_change_no_bit(case):
    assert_threads_change_no_bit(case)


@each_case(1, having("missing"), only={"missing": ["marginalize"]}, without=("search", "n_init"))
def test_threads_change_no_bit_with_missing_values(case):
    assert_threads_change_no_bit(case)
