"""Users' subclasses, which may keep their parameters in their own way."""

from contract.answers import assert_same_outputs, outputs
from contract.cases import Case, each_estimator
from contract.estimators import ESTIMATORS
from contract.tables import K
from numpy.testing import assert_array_equal

import spdopt


def targets(case, table):
    return [table.classes] if case.estimator.is_classifier else []


@each_estimator()
def test_a_parameter_may_be_a_property(case):
    class Own(case.estimator.cls):
        n_components = property(lambda self: self._size, lambda self, K: setattr(self, "_size", K))

    table = case.table()
    usual = case.fit(table)
    own = Own(**usual.get_params()).fit(table.X, *targets(case, table))
    assert_same_outputs(outputs(own, table.X), outputs(usual, table.X))


@each_estimator()
def test_a_subclass_with_fewer_parameters_is_saved_and_loaded(case, tmp_path):
    class Own(case.estimator.cls):
        def __init__(self, n_components=K):
            super().__init__(n_components=n_components, random_state=0)

    table = case.table()
    model = Own().fit(table.X, *targets(case, table))
    model.save(tmp_path / "model.npz")
    again = Own.load(tmp_path / "model.npz")
    assert_same_outputs(outputs(again, table.X), outputs(model, table.X))


def test_an_imputer_passes_on_the_parameters_that_a_subclass_adds():
    class Held(spdopt.MixtureImputer):
        def __init__(self, n_components=K, means_init=None, fixed="means"):
            self.n_components, self.means_init, self.fixed = n_components, means_init, fixed

    case = Case(next(each for each in ESTIMATORS if each.is_imputer), {})
    table = case.table()
    model = Held(means_init=table.centres).fit(table.X)
    assert_array_equal(model.mixture_.means_, table.centres)
