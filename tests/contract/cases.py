"""An estimator with a seeded random combination of its options, and how to fit it.

``-m slow`` runs further combinations. SPDOPT_CONTRACT_DRAWS multiplies the number in both tiers.
"""

import os
import warnings
import zlib
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from contract.estimators import CONSTRAINED, ESTIMATORS, Estimator
from contract.tables import K, clusters

DRAWS = int(os.environ.get("SPDOPT_CONTRACT_DRAWS", "1"))
CHANCE = 0.45  # that an option leaves its default
SIDES = ("sample_weight", "labels", "lengths")


@dataclass(frozen=True)
class Case:
    estimator: Estimator
    options: dict
    seed: int = 0

    def __str__(self):
        words = [
            name
            if value is True
            else f"{name}={type(value).__name__}"
            if not isinstance(value, str | int | float | None)
            else f"{name}={value}"
            for name, value in self.options.items()
        ]
        return "-".join([self.estimator.name, f"seed{self.seed}", *words])

    def get(self, name):
        """The option's value, or its default, or None if the estimator lacks it."""
        default = getattr(self.estimator.parameters.get(name), "default", None)
        return (self.estimator.usual | self.options).get(name, default)

    @property
    def is_refused(self):
        """By the manual's table of the options that combine."""
        batch_only = any(map(self.get, ("fixed", "labels", "background")))
        return self.get("solver") == "sgd" and (
            batch_only or self.get("covariance_type") in CONSTRAINED
        )

    @property
    def held_means(self):
        return (np.arange(K) == 0) & bool(self.get("fixed"))

    def table(self, **shape):
        uses = [name for name in SIDES if self.get(name)]
        if self.get("missing") == "marginalize" or self.estimator.is_imputer:
            uses.append("holes")
        return clusters(self.seed, uses, **shape)

    def make(self, table, **changes):
        """The estimator. Changes to options that it lacks are left out."""
        options = {"n_components": K, "random_state": self.seed}
        options |= self.estimator.usual | self.options
        if self.get("means_init") or self.get("fixed"):
            options["means_init"] = table.centres.copy()
        if self.get("fixed"):
            options["fixed"] = {"means": self.held_means}
        if "max_iter" in changes:
            changes["n_iter"] = changes["max_iter"]
        known = self.estimator.parameters
        return self.estimator.cls(**{n: v for n, v in (options | changes).items() if n in known})

    def refit(self, model, table):
        targets = [table.classes] if self.estimator.is_classifier else []
        return model.fit(table.X, *targets, **table.sides)

    def fit(self, table, **changes):
        return self.refit(self.make(table, **changes), table)

    def continued(self, model, table, **changes):
        """A copy of the model, fitted on from where it is."""
        if self.estimator.is_chain:
            changes |= {"init_params": "", "n_iter": changes.pop("max_iter", model.n_iter)}
        else:
            changes["warm_start"] = True
        return self.refit(deepcopy(model).set_params(**changes), table)

    def mixtures(self, model, table):
        """The models of one fit each that it is made of, each with its rows."""
        if self.estimator.is_classifier:
            groups = (table.take(table.classes == name) for name in model.classes_)
            return list(zip(model.mixtures_, groups, strict=True))
        return [(model.mixture_ if self.estimator.is_imputer else model, table)]


def _draw(estimator, key, only, without):
    """Each option has a generator of its own, so that a new one leaves the others as they were."""
    options = {}
    for name in {**estimator.options, **only}:
        rng = np.random.default_rng(zlib.crc32(f"{key} {estimator.name} {name}".encode()))
        if name in only and estimator.has(name):
            options[name] = only[name][rng.integers(len(only[name]))]
        elif name not in only and name not in without and rng.random() < CHANCE:
            options[name] = estimator.options[name][rng.integers(len(estimator.options[name]))]
    return options


def _case(estimator, key, seed, only, without, where):
    for attempt in count():
        case = Case(estimator, _draw(estimator, f"{key} {seed} {attempt}", only, without), seed)
        if not case.is_refused and (where is None or where(case)):
            return case
        assert attempt < 1000, f"{estimator.name} has no combination for {key}"


def each_case(n=2, among=ESTIMATORS, *, only=None, without=(), where=None, **axis):
    """Give a test `n` cases of each estimator, and as many more in the slow tier.

    `only` gives the values that an option must have, `without` names options to leave alone, and
    `where` accepts a case. One further keyword names an argument and its values, each of which
    gets cases of its own.
    """
    variants = [(value,) for values in axis.values() for value in values] or [()]

    def decorate(test):
        parameters = []
        for estimator in among:
            for variant in variants:
                key = " ".join([test.__name__, *variant])
                for seed in range(2 * n * DRAWS):
                    case = _case(estimator, key, seed, only or {}, without, where)
                    marks = [pytest.mark.slow] if seed >= n * DRAWS else []
                    name = "-".join([*variant, str(case)])
                    parameters.append(pytest.param(case, *variant, id=name, marks=marks))
        return pytest.mark.parametrize(["case", *axis], parameters)(test)

    return decorate


def each_estimator(among=ESTIMATORS):
    """Give a test each estimator with its defaults."""
    return pytest.mark.parametrize(
        "case", [pytest.param(Case(each, {}), id=each.name) for each in among]
    )


def is_batch(case):
    """SGD has a budget and no test of convergence."""
    return case.get("solver") != "sgd"


@contextmanager
def any_advice():
    """For fits that may rightly warn the user. NumPy's own warnings stay errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield
