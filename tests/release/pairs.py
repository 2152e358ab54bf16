"""Record which pairs of options a release accepts: python tests/release/pairs.py FOLDER.

Run it with that release installed. Records name the choices below, so add to them, but do not
rename or change one. After adding, it may be run again for an old release.
"""

import json
import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import spdopt
from spdopt import MixturePrior, solvers

# Two clusters that are far apart, in runs of twenty rows so that they are also two states.
_rng = np.random.default_rng(0)
CLUSTERS = np.arange(80) // 20 % 2
CENTRES = np.array([[0.0, 0, 0], [9, -9, 9]])
X = CENTRES[CLUSTERS] + _rng.standard_normal((80, 3))
HOLED = np.where(np.arange(X.size).reshape(X.shape) % 11 == 5, np.nan, X)

#: The arguments of `fit`. Any other choice is a parameter, or one that `fitted` names.
ARGUMENTS = ("sample_weight", "labels", "lengths")
#: Choices that need more than their own value.
NEEDS = {
    "fixed=weights": ["weights_init=given"],
    "fixed=means": ["means_init=given"],
    "fixed=covariances": ["precisions_init=given"],
    "fixed=one mean": ["means_init=given"],
}


def each(*values):
    return {str(value): value for value in values}


def only(options, names):
    return {name: options[name] for name in names.split()}


def identities(kind):
    """Unit covariances, in the shape that this type has."""
    shapes = {"diag": (2, 3), "VEI": (2, 3), "spherical": 2, "tied-diag": 3, "tied-spherical": ()}
    if kind in shapes:
        return np.ones(shapes[kind])
    return np.eye(3) if kind == "tied" else np.array([np.eye(3)] * 2)


NAMED_TYPES = ("tied", "diag", "spherical", "tied-diag", "tied-spherical")
GAUSSIAN = {
    "n_components": each(1, 3),
    "covariance_type": each(*NAMED_TYPES, "VEI", "VEV", "EVE"),
    "tol": each(1e-3),
    "reg_covar": each(0),
    "max_iter": each(0, 2),
    "n_init": each(2),
    "init_params": each("split", "kmeans", "k-means++", "random", "random_from_data"),
    "weights_init": {"given": [0.5, 0.5]},
    "means_init": {"given": CENTRES},
    "precisions_init": {"given": identities},
    "random_state": {"RandomState": lambda kind: np.random.RandomState(0)},
    "warm_start": each(True),
    "verbose": each(1),
    "solver": each("cg", "trust-region", "sgd", "em")
    | {"LBFGS": solvers.LBFGS(), "SGD": solvers.SGD(16, n_epochs=20)},
    "prior": each("auto", "pooled", "shrink") | {"object": MixturePrior(weight_count=2.0)},
    "n_candidates": each(2),
    "n_threads": each(2),
    "callback": {"given": lambda kind: lambda model: None},
    "search": each(None, "thorough"),
    "fixed": each("weights", "means", "covariances") | {"one mean": {"means": [True, False]}},
    "missing": each("marginalize"),
    "resolution": each("auto", 0.1),
    "background": each(True, 1e-6),
    "sample_weight": {"whole": 1 + np.arange(80) % 3, "real": np.arange(80) % 7 / 3},
    "labels": {"some": np.where(np.arange(80) % 5, -1, CLUSTERS)},
    "rows": each("frame", "float32"),
    "method": each("partial_fit", "fit_predict"),
}
_FITTING = "n_components tol reg_covar max_iter n_init n_threads rows sample_weight"
_MIXTURE = f"{_FITTING} init_params warm_start verbose callback missing resolution"
_SOLVERS = {"solver": each("cg", "em"), "method": each("fit_predict")}
OPTIONS = {
    "GaussianMixture": GAUSSIAN,
    "BayesianGaussianMixture": only(GAUSSIAN, f"{_MIXTURE} covariance_type")
    | _SOLVERS
    | {
        "weight_concentration_prior_type": each("dirichlet_distribution"),
        "weight_concentration_prior": each(2.0),
        "mean_precision_prior": each(0.1),
        "mean_prior": {"given": CENTRES.mean(axis=0)},
        "degrees_of_freedom_prior": each(5.0),
        "covariance_prior": {
            "given": lambda kind: {"diag": np.ones(3), "spherical": 1.0}.get(kind, np.eye(3))
        },
    },
    "StudentMixture": only(GAUSSIAN, f"{_MIXTURE} covariance_type means_init search prior")
    | _SOLVERS
    | {"df": each("tied", 4.0)},
    "FactorMixture": only(GAUSSIAN, f"{_MIXTURE} means_init search")
    | _SOLVERS
    | {
        "covariance_type": each("tied-diag", "diag", "spherical"),
        "n_factors": each(0, 1),
        "shrinkage": each(0),
        "resolution": each(None, 0.1),
    },
    "GaussianHMM": only(
        GAUSSIAN, "n_components n_init n_threads rows verbose callback missing search labels"
    )
    | {
        "covariance_type": each("full", "tied", "spherical", "tied-diag", "VEV"),
        "min_covar": each(0.1),
        "startprob_prior": each(2.0),
        "transmat_prior": {"sticky": lambda kind: 1 + 4 * np.eye(2)},
        "means_prior": {"given": CENTRES},
        "means_weight": each(0.1),
        "covars_prior": each(0.5),
        "covars_weight": each(5),
        "algorithm": each("map"),
        "n_iter": each(0, 2),
        "tol": each(0.1),
        "params": each("mc", "st", "stm"),
        "init_params": each("", "mc", "st", "stc"),
        "implementation": each("scaling"),
        "solver": each("cg", "em"),
        "reg_covar": each(0, 0.01),
        "resolution": each(0, 0.1),
        "lengths": {"given": [30, 49, 1]},
    },
    "MixtureClassifier": only(GAUSSIAN, f"{_FITTING} search missing verbose")
    | {
        "n_components": each(1, "bic"),
        "covariance_type": each(*NAMED_TYPES, "VEV") | {"two": ["full", "diag"]},
        "max_components": each(2),
        "prior": each(None) | {"object": MixturePrior(weight_count=2.0)},
        "resolution": each(None, 0.1),
    },
    "MixtureImputer": only(GAUSSIAN, f"{_FITTING} covariance_type prior resolution")
    | {"search": each("auto", "thorough")},
    "select_n_components": only(
        GAUSSIAN,
        "tol reg_covar max_iter n_init n_threads rows sample_weight init_params verbose callback "
        "missing resolution prior search n_candidates background",
    )
    | {
        "n_components": {"list": [2, 3]},
        "covariance_type": each("tied", "diag", "VEV", "all") | {"two": ["full", "spherical"]},
        "criterion": each("aic", "icl"),
        "family": each("student"),
        "solver": each("cg", "trust-region", "sgd", "em"),
    },
}


def value_of(name, choice):
    option, label = choice.split("=")
    return option, OPTIONS[name][option][label]


def _assign_start(model, kind):
    """What `init_params` leaves out of a hidden Markov model's start."""
    start = {
        "startprob_": np.full(2, 0.5),
        "transmat_": 0.1 + 0.8 * np.eye(2),
        "means_": CENTRES.copy(),
        "covars_": identities(kind),
    }
    for attribute, value in start.items():
        if attribute[0] not in model.init_params:
            setattr(model, attribute, value)


def fitted(name, choices):
    """The model that these choices give, and the rows that it was fitted to."""
    choices = [*choices, *(need for choice in choices for need in NEEDS.get(choice, []))]
    options = {"n_components": 2, "random_state": 0} | dict(value_of(name, c) for c in choices)
    kind = options.get("covariance_type", "diag" if name == "GaussianHMM" else "full")
    options = {key: value(kind) if callable(value) else value for key, value in options.items()}
    arguments = {key: options.pop(key) for key in ARGUMENTS if key in options}
    method, container = options.pop("method", "fit"), options.pop("rows", None)

    rows = HOLED if "missing" in options or name == "MixtureImputer" else X
    if container == "frame":
        rows = pd.DataFrame(rows, columns=["a", "b", "c"])
    elif container == "float32":
        rows = rows.astype(np.float32)

    if name == "select_n_components":
        return spdopt.select_n_components(rows, **options, **arguments).model, rows
    model = getattr(spdopt, name)(**options)
    if name == "GaussianHMM":
        _assign_start(model, kind)
    if name == "MixtureClassifier":
        arguments["y"] = CLUSTERS
    for _ in range(2 if "warm_start" in options or method == "partial_fit" else 1):
        getattr(model, method)(rows, **arguments)
    return model, rows


def pairs_of(choices):
    """Those of two different options."""
    return [(a, b) for a, b in combinations(choices, 2) if a.split("=")[0] != b.split("=")[0]]


def is_accepted(name, pair):
    try:
        fitted(name, pair)
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def record(name):
    """Each choice that is in an accepted pair, with the later ones that it was refused with."""
    choices = [f"{option}={label}" for option, labels in OPTIONS[name].items() for label in labels]
    accepted = {pair for pair in pairs_of(choices) if is_accepted(name, pair)}
    refused = {choice: [] for choice in choices if any(choice in pair for pair in accepted)}
    for first, second in pairs_of(refused):
        if (first, second) not in accepted:
            refused[first].append(second)
    return refused


def accepted_pairs(folder):
    """For each estimator of a release, from its record."""
    records = json.loads((folder / "pairs.json").read_text())
    return {
        name: [(a, b) for a, b in pairs_of(refused) if b not in refused[a]]
        for name, refused in records.items()
    }


def main(folder):
    warnings.simplefilter("ignore")
    blocks = []
    for name in (name for name in OPTIONS if hasattr(spdopt, name)):
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record(name).items())
        blocks.append(f'"{name}": {{\n' + ",\n".join(lines) + "\n}")
    (folder / "pairs.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
