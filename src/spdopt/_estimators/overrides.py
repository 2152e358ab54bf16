"""Telling users that a private method of another library, which they override, is never called."""

from collections.abc import Collection
from functools import lru_cache

from .._warnings import warn


@lru_cache(maxsize=64)  # as every prediction asks
def _foreign_classes(bases: tuple[type, ...], original: type) -> list[type]:
    others = (each for each in bases if each not in original.__mro__)
    return [each for each in others if each.__module__.partition(".")[0] != "spdopt"]


def warn_of_overrides(model: object, hooks: Collection[str], way_out: str, original: type) -> None:
    """Of those that the instance has, or a class that is neither ours nor among the original's."""
    names = vars(model).keys() & hooks
    for cls in _foreign_classes(type(model).__mro__, original):
        names |= vars(cls).keys() & hooks
    if names:
        warn(
            f"{type(model).__name__} overrides {', '.join(sorted(names))}, which spdopt never "
            f"calls, so that has no effect. {way_out}"
        )
