"""How much memory this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_UNKNOWN = 2**40


def _group_files(root: Path) -> Iterator[Path]:
    """The limits of its control groups, of either version, and of the groups above them."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(path.lstrip("/"))
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for each in (group, *group.parents):  # a container sees only the last of these
            yield root / "sys/fs/cgroup" / controllers / each / name


def _limits(root: Path) -> Iterator[int]:
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        for file in _group_files(root):
            with suppress(ValueError, OSError):
                yield int(file.read_text())
    with suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            yield resource.getrlimit(kind)[0]


def memory_limit(root: Path = Path("/")) -> int:
    """In bytes: the least of the machine's, the container's and the process's."""
    return min((limit for limit in _limits(root) if limit > 0), default=_UNKNOWN)
