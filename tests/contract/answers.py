"""What a fitted estimator of any kind says of some rows, and whether that is right."""

import numpy as np
from contract.estimators import entry_of
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

METHODS = ("predict", "predict_proba", "predict_joint_log_proba", "transform", "impute")


def outputs(model, X):
    """Of every method that gives something for each row."""
    names = [name for name in METHODS if hasattr(model, name)]
    if hasattr(model, "score_components"):
        names += ["score_components", "score_samples"]
    return {name: np.asarray(getattr(model, name)(X)) for name in names}


def assert_same_outputs(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        assert_array_equal(found[name], expected[name], err_msg=name)


def labels(model, table):
    entry = entry_of(model)
    if entry.is_imputer:
        return model.mixture_.predict(table.X)
    return model.predict(table.X, table.lengths) if entry.is_chain else model.predict(table.X)


def log_densities(model, table):
    """They do not depend on the order of the components. A chain has one, its mean."""
    entry = entry_of(model)
    if entry.is_chain:
        return np.array([model.score(table.X, table.lengths) / len(table.complete)])
    if entry.is_classifier:
        return np.logaddexp.reduce(model.predict_joint_log_proba(table.X), axis=1)
    return (model.mixture_ if entry.is_imputer else model).score_samples(table.X)


def assert_right(model, table, rows=slice(None), units=1.0):
    """On clusters that are far apart, whose noise is of size `units` in each column."""
    entry, truth = entry_of(model), table.classes[rows]
    if entry.is_imputer:
        errors = ((model.transform(table.X) - table.complete) / units)[rows]
        error = np.sqrt(np.mean(errors[np.isnan(table.X[rows])] ** 2))
        assert error < 1.6, f"imputed with an error of {error:.3g}; the true centres give 1.1"
    elif entry.is_classifier:
        accuracy = np.mean(labels(model, table)[rows] == truth)
        assert accuracy > 0.98, f"an accuracy of {accuracy:.3f}"
    else:
        agreement = adjusted_rand_score(truth, labels(model, table)[rows])
        assert agreement > 0.95, f"an adjusted Rand index of {agreement:.3f}"
