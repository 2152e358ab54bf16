"""Programs written against a release keep working: names and arguments are only ever added."""

import json
import pickle
from pathlib import Path

import pytest
from release.surface import public_objects, surface

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/surface.json"))]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
#: Defaults that changed on purpose, with the new value.
NEW_DEFAULTS = {
    ("spdopt.GaussianMixture", "init_params"): "'auto'",
    ("spdopt.GaussianMixture", "tol"): "'auto'",
    ("spdopt.BayesianGaussianMixture", "tol"): "'auto'",
    ("spdopt.GaussianHMM", "startprob_prior"): "None",
}


def breaks(name, old, new):
    """The ways in which a call that suited the old parameters fails on the new ones."""
    kept = [each for each in new if each[0] in {parameter for parameter, *_ in old}]
    expected = [[p, kind, NEW_DEFAULTS.get((name, p), default)] for p, kind, default in old]
    if kept != expected:
        yield f"{name} has {kept} in place of {expected}"
    positional = [[p for p, kind, _ in each if kind in POSITIONAL] for each in (old, new)]
    if positional[1][: len(positional[0])] != positional[0]:
        yield f"{name} moved a positional argument"
    for parameter, kind, default in new:
        if default is None and not kind.startswith("VAR") and [parameter, kind, None] not in old:
            yield f"{name} requires {parameter}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_nothing_is_removed_or_reordered(release):
    old, new = json.loads((release / "surface.json").read_text()), surface()
    assert old.keys() - new.keys() == set()
    called = {name: value for name, value in old.items() if value is not None}
    assert [fault for name in called for fault in breaks(name, old[name], new[name])] == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
C = ["c", "POSITIONAL_OR_KEYWORD", "2"]


@pytest.mark.parametrize(
    "new", [[A], [B, A], [A, C, B], [A, [*B[:2], "3"]], [A, B, ["c", "KEYWORD_ONLY", None]]]
)
def test_each_kind_of_break_is_seen(new):
    assert list(breaks("f", [A, B], new)) and not list(breaks("f", [A, B], [A, B, C]))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_pickled_classes_and_functions_are_found(release):
    stored, now = pickle.loads((release / "names.pickle").read_bytes()), dict(public_objects())
    assert [name for name, value in stored.items() if value is not now[name]] == []


def test_the_names_in_spdopt_mixture_stay():
    import spdopt.mixture

    estimators = ["Gaussian", "BayesianGaussian", "Student", "Factor"]
    others = ["GaussianHMM", "MixtureClassifier", "MixtureImputer", "MixturePrior", "Selection"]
    for name in [*(f"{each}Mixture" for each in estimators), *others, "select_n_components"]:
        assert name in spdopt.mixture.__all__
        assert getattr(spdopt.mixture, name) is getattr(spdopt, name)
