"""Public docstrings have their sections, and their examples run."""

import doctest
import inspect

import matplotlib
import matplotlib.pyplot as plt
import pytest

import spdopt
from spdopt import plot

MODULES = [spdopt, plot, *filter(inspect.ismodule, (getattr(spdopt, n) for n in spdopt.__all__))]
PUBLIC = {
    name: value
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
# What is only returned, or only subclassed by us, is shown where it is used.
UNSHOWN = {"Result", "State", "Status", "Iteration", "Selection", "Spectrum", "DerivativeCheck"}
UNSHOWN |= {"MixtureParameters", "Manifold", "Solver"}
METHODS = {
    method.__qualname__: method
    for cls in filter(inspect.isclass, PUBLIC.values())
    for name, method in inspect.getmembers(cls, inspect.isroutine)
    if not name.startswith("_") and str(getattr(method, "__module__", "")).startswith("spdopt")
}
EXAMPLES = {name: v for name, v in (PUBLIC | METHODS).items() if ">>>" in (v.__doc__ or "")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name):
    matplotlib.use("Agg")
    text = inspect.getdoc(EXAMPLES[name])
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    )
    plt.close("all")
    assert tried and not failed


def test_all_that_users_call_has_an_example():
    assert set(PUBLIC) - set(EXAMPLES) == UNSHOWN


def test_functions_say_what_they_return():
    # A problem's derivatives are documented once, on the base class.
    derivatives = "cost", "gradient", "hessp", "batch_gradient"
    lacking = [
        name
        for name, function in (PUBLIC | METHODS).items()
        if inspect.isroutine(function)
        and inspect.signature(function).return_annotation is not None
        and function.__name__ not in derivatives
        and "Returns\n---" not in inspect.getdoc(function)
    ]
    assert lacking == []
