import pytest

from spdopt._memory import memory_limit

LAYOUTS = {
    "nested": ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 5000, "memory.max": 9000}),
    "container": ("0::/", {"memory.max": 5000}),
    "version 1": (
        "5:cpu:/c\n4:memory:/a/b\n0::/",
        {"memory/a/b/memory.limit_in_bytes": 2**63, "memory/a/memory.limit_in_bytes": 5000},
    ),
    "version 1 container": ("4:memory:/docker/f00", {"memory/memory.limit_in_bytes": 5000}),
}


@pytest.mark.parametrize(("groups", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_control_groups(groups, files, tmp_path):
    assert memory_limit(tmp_path) > 2**28
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == 5000
