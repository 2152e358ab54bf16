import re
from pathlib import Path

import pytest
from contract.known_faults import KNOWN_FAULTS


def pytest_collection_modifyitems(items):
    ours = [item for item in items if item.path.parent == Path(__file__).parent]
    for cause, ids in KNOWN_FAULTS.items():
        pattern = re.compile("|".join(re.escape(each).replace(r"\*", ".*") for each in ids))
        for item in ours:
            if pattern.fullmatch(item.name):
                item.add_marker(pytest.mark.xfail(reason=cause, strict=False))
