"""The public surface of the installed spdopt, as plain data."""

import enum
import inspect
from importlib import import_module

MODULES = ("", ".datasets", ".diagnostics", ".manifolds", ".plot", ".problems", ".solvers")


def public_objects():
    for suffix in MODULES:
        module = import_module(f"spdopt{suffix}")
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def parameters(function):
    """Name, kind and default of each; the default is None if the argument is required."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """Not what only scikit-learn or Python provides, which changes with their versions."""
    ours = (base for base in cls.__mro__ if base.__module__.startswith("spdopt"))
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "set_"))}
    return {name: getattr(cls, name) for name in sorted(names)}


def surface():
    """For each public name, its parameters; or None if it is not called."""
    found = {}
    for name, value in public_objects():
        called = callable(value) and not isinstance(value, enum.EnumMeta)
        found[name] = parameters(value) if called else None
        if inspect.isclass(value):
            for member, content in _members(value).items():
                is_method = inspect.isfunction(content) or inspect.ismethod(content)
                found[f"{name}.{member}"] = parameters(content) if is_method else None
    return found
