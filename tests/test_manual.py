"""The Python blocks of the README and the docs run as written, and so do the examples.

The table of estimators and the API reference agree with the code.
"""

import inspect
import re
import runpy
from collections import Counter
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import BaseEstimator

import spdopt

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_python_blocks(page):
    """They must run without an error or a warning, and pass their own assertions."""
    namespace = {"__name__": "manual"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    output = capsys.readouterr().out
    assert output and "nan" not in output.split() and "False" not in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


ESTIMATORS = {
    name: value
    for name in spdopt.__all__
    if inspect.isclass(value := getattr(spdopt, name)) and issubclass(value, BaseEstimator)
}
WITHOUT_MIXTURE = {"MetricLearner", "TangentSpace"}
CLASSES = np.arange(120) // 20 % 2
ROWS = 8 * CLASSES[:, None] + np.random.default_rng(0).normal(size=(120, 3))
#: What the names in the table are tried with, where a signature alone would not tell.
FIT_VALUES = {"sample_weight": 1 + CLASSES, "labels": CLASSES, "lengths": [40, 80]}
VALUES = {'"VEV"': "VEV", '"marginalize"': "marginalize", "True": True}


def read_table():
    """For each option, method and use as a template: each estimator's cell."""
    lines = (ROOT / "docs" / "estimators.md").read_text(encoding="utf-8").splitlines()
    header, _, *rows = (
        [cell.strip() for cell in line.replace("`", "").strip("|").split("|")]
        for line in lines
        if line.startswith("|")
    )
    return [
        (entry, dict(zip(header[1:], cells, strict=True)))
        for entries, *cells in rows
        for entry in entries.split(", ")
    ]


def methods_of(cls):
    """Without those that scikit-learn gives to every estimator or transformer."""
    names = {name for name, _ in inspect.getmembers(cls, inspect.isroutine)} - {*dir(BaseEstimator)}
    return {name for name in names if not name.startswith(("_", "set_"))}


def fit(model, X=ROWS, **arguments):
    is_classifier = isinstance(model, spdopt.MixtureClassifier)
    return model.fit(X, CLASSES, **arguments) if is_classifier else model.fit(X, **arguments)


def is_accepted(call):
    try:
        call()
    except (TypeError, ValueError):
        return False
    return True


def has(cls, entry):
    if entry.endswith("()"):
        return callable(getattr(cls(), entry.removesuffix("()"), None))
    if entry.startswith("fit("):
        name = entry.removeprefix("fit(").removesuffix("=)")
        given = {name: FIT_VALUES[name]}
        return is_accepted(lambda: fit(cls(n_components=2, random_state=0), **given))
    if entry.startswith("a template for "):
        user, template = getattr(spdopt, entry.split()[-1]), cls(random_state=0)
        if inspect.isclass(user):
            return is_accepted(lambda: fit(user(estimator=template)))
        return is_accepted(lambda: user(ROWS, 2, estimator=template))
    name, value = entry.split("=")
    if not value:
        return name in inspect.signature(cls).parameters
    X = ROWS.copy()
    if name == "missing":
        X[::7, 1] = np.nan
    return is_accepted(lambda: fit(cls(random_state=0, **{name: VALUES[value]}), X))


@pytest.mark.parametrize(("entry", "cells"), [pytest.param(*r, id=r[0]) for r in read_table()])
def test_the_table_of_estimators_is_true(entry, cells):
    names = ESTIMATORS.keys() - WITHOUT_MIXTURE
    assert cells == {name: "yes" if has(ESTIMATORS[name], entry) else "no" for name in names}


def test_the_table_of_estimators_has_every_method_and_shared_option():
    classes = [ESTIMATORS[name] for name in ESTIMATORS.keys() - WITHOUT_MIXTURE]
    options = Counter(name for cls in classes for name in inspect.signature(cls).parameters)
    of_fit = {name for cls in classes for name in inspect.signature(cls.fit).parameters}
    expected = {f"{name}=" for name, count in options.items() if count > 1}
    expected |= {f"fit({name}=)" for name in of_fit - {"self", "X", "y"}}
    expected |= {f"{name}()" for cls in classes for name in methods_of(cls)}
    assert expected - {re.sub(r"=[^)]+$", "=", entry) for entry, _ in read_table()} == set()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_api_reference_lists_every_method(name):
    reference = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    members = re.search(rf"autoclass:: spdopt\.{name}\n +:members: (.*)", reference)[1]
    assert set(members.split(", ")) == methods_of(ESTIMATORS[name])
