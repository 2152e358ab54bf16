"""Memory, attributes assigned by hand, and fits that fail."""

import inspect
import pickle
import sys
import tracemalloc
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from contract.answers import labels, log_densities, outputs
from contract.cases import Case, any_advice, each_case, each_estimator
from contract.estimators import ESTIMATORS, MODELS, having, reference
from contract.tables import K, Table
from numpy.testing import assert_allclose, assert_array_equal

import spdopt

MIB = 2**20


@contextmanager
def traced():
    memory = SimpleNamespace()
    tracemalloc.start()
    try:
        yield memory
        memory.peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def noise(n, d, holes=False):
    complete = np.random.default_rng(0).standard_normal((n, d))
    X = complete.copy()
    if holes:
        X[0, 0] = np.nan
    return Table(X, complete, np.arange(n) % K, complete[:K])


@contextmanager
def at_most(gibibytes):
    """So that the same model is too large on every machine, and a fault does not fill one."""
    resource = pytest.importorskip("resource")
    earlier = resource.getrlimit(resource.RLIMIT_DATA)
    limit = min(each for each in (gibibytes * 2**30, *earlier) if each > 0)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, earlier)


def assert_refused_with_its_size(case, table, **changes):
    """One matrix of 50,000 squared takes 18.6 GiB. NumPy's own refusal of it does not count."""
    refused = pytest.raises(MemoryError, match=r"needs about [\d,.]+ GiB")
    with at_most(16), traced() as memory, refused:
        case.fit(table, **changes)
    assert memory.peak < 100 * MIB


@each_estimator()
def test_too_many_columns_are_refused_with_the_size(case):
    assert_refused_with_its_size(case, noise(6, 50_000), covariance_type="tied")


@each_estimator(having("lengths"))
def test_too_many_states_are_refused_with_the_size(case):
    assert_refused_with_its_size(case, noise(50_000, 1), n_components=50_000)


@each_estimator([each for each in ESTIMATORS if not each.is_classifier])
def test_more_components_than_rows_are_refused_before_they_are_allocated(case):
    with traced() as memory, pytest.raises((ValueError, MemoryError), match="components"):
        case.fit(noise(1000, 3), n_components=6000)
    assert memory.peak < 20 * MIB


@each_case(
    1,
    only={"covariance_type": ["diag", "spherical"], "search": [None]},
    without=("solver", "n_init", "n_components", "sample_weight", "labels", "lengths"),
)
def test_a_diagonal_model_builds_no_stack_of_matrices(case):
    d = 1000
    table = noise(30, d, holes=np.isnan(case.table().X).any())
    table = table.mapped(lambda rows: rows + 3 * table.classes[: len(rows), None])
    with any_advice(), traced() as fitting:
        model = case.fit(table, max_iter=2, n_threads=1)
    with traced() as predicting:
        outputs(model, table.X[:2])
    assert fitting.peak < 8 * K * d * d
    assert predicting.peak < 8 * d * d


def with_first(value, entry):
    value = np.array(value)
    value.flat[0] = entry
    return value


SPOILERS = {
    "NaN": lambda value: with_first(value, np.nan),
    "infinite": lambda value: with_first(value, np.inf),
    "negative": lambda value: with_first(value, -0.2),
    "too short": lambda value: value[:-1],
}
SIGNED = ("means_", "loadings_")
#: A full factor with a negative entry is still a factor.
FORMS = {"negative": {"covariance_type": "diag"}}


@pytest.mark.parametrize(
    ("case", "attribute", "fault"),
    [
        pytest.param(
            Case(each, FORMS.get(fault, {})),
            attribute,
            fault,
            id=f"{each.name}-{attribute}-{fault}",
        )
        for each in ESTIMATORS
        for attribute in each.attributes
        for fault in SPOILERS
        if fault != "negative" or attribute not in SIGNED
    ],
)
def test_an_attribute_assigned_by_hand_is_checked(case, attribute, fault):
    table = case.table()
    model = case.fit(table)
    with pytest.raises(ValueError, match=attribute.rstrip("_")):
        setattr(model, attribute, SPOILERS[fault](getattr(model, attribute)))
        labels(model, table)


@each_case(2, MODELS, without=("search", "n_init"))
def test_a_change_in_place_is_obeyed(case):
    table = case.table()
    model = case.fit(table)
    before = log_densities(model, table).mean()
    model.means_ += 1.0
    after = log_densities(model, table).mean()
    assert after < before - 0.1
    assert_allclose(after, reference(model).likelihood(table.X, lengths=table.lengths), rtol=1e-9)


def assert_same_table(found, expected):
    for name, value in vars(expected).items():
        assert_array_equal(getattr(found, name), value, err_msg=name)


@each_case(3)
def test_the_data_and_the_options_are_only_read(case):
    table = case.table()
    model = case.make(table)
    original, options = deepcopy(table), pickle.dumps(model.get_params())
    outputs(case.refit(model, table), table.X)
    assert_same_table(table, original)
    assert pickle.dumps(model.get_params()) == options


@each_case(2)
def test_a_failed_fit_leaves_the_earlier_model(case):
    table = case.table()
    model = case.fit(table)
    before, wider = pickle.dumps(model), table.mapped(lambda rows: np.c_[rows, rows[:, 0] ** 2])
    wider.X[-1, 0] = np.inf
    with pytest.raises(ValueError, match=r"inf|_init"):
        case.refit(model, wider)
    assert pickle.dumps(model) == before


@contextmanager
def interrupt_at(limit):
    """Count the calls of the library's functions, and press Ctrl-C at one of them."""
    calls, package = SimpleNamespace(count=0), str(Path(spdopt.__file__).parent)

    def watch(frame, event, argument):
        code = frame.f_code
        cleans_up = code.co_flags & inspect.CO_GENERATOR or code.co_name.startswith("__")
        if event == "call" and code.co_filename.startswith(package) and not cleans_up:
            calls.count += 1
            if calls.count == limit:
                raise KeyboardInterrupt

    earlier = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield calls
    finally:
        sys.setprofile(earlier)


@each_case(1, without=("search", "n_init"))
def test_an_interrupted_fit_leaves_the_earlier_model_and_the_data(case):
    table = case.table()
    model = case.fit(table, n_threads=1, warm_start=case.seed % 2 == 0)
    other = replace(table, X=table.X + 1)
    before, original, twin = pickle.dumps(model), deepcopy(other), deepcopy(model)
    with any_advice():
        with interrupt_at(None) as calls:
            case.refit(twin, other)
        for share in (0.05, 0.3, 0.6, 0.9):
            with pytest.raises(KeyboardInterrupt), interrupt_at(int(share * calls.count)):
                case.refit(model, other)
            assert pickle.dumps(model) == before
            assert_same_table(other, original)
