"""Run the functions of `jobs` under an earlier release, in a process of its own."""

import os
import pickle
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

from . import jobs


@cache
def _worker():
    python = os.environ.get("SPDOPT_RELEASE")
    if not python:
        sys.exit("Set SPDOPT_RELEASE to the Python of a venv with the release to compare with.")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([python, "-m", __name__], cwd=Path(__file__).parents[1], **pipes)


def released(job, *arguments, **options):
    pickle.dump((job.__name__, arguments, options), _worker().stdin)
    _worker().stdin.flush()
    return pickle.load(_worker().stdout)


def current(job, *arguments, **options):
    return job(*arguments, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):
        name, arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(jobs, name)(*arguments, **options), sys.stdout.buffer)
        sys.stdout.buffer.flush()
