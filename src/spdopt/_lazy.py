"""What is computed or imported on first use. scikit-learn takes a second to load."""

from collections.abc import Callable
from importlib import import_module
from typing import Generic, TypeVar

T = TypeVar("T")


def lazy_names(package: str, **homes: str) -> Callable[[str], object]:
    """A `__getattr__` for the package. Each name is in its home, or is that module itself."""

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(homes[name], package)
        return module if homes[name] == f".{name}" else getattr(module, name)

    return find


class lazy(Generic[T]):
    """`functools.cached_property`, without the lock that it has before Python 3.12.

    That lock is shared by all instances, so it is slow and makes threads wait for each other.
    """

    def __init__(self, compute: Callable[..., T]) -> None:
        self.compute = compute

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value
