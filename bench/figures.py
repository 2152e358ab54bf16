"""Redraw the pictures of the manual: `python -m bench.figures`."""

import contextlib
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]


def speed_chart():
    """From the table in docs/performance.md, so that the two cannot disagree."""
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| ([^|]+) \| sorted \| ([\d.]+) \| ([\d.]+) \| (\d+)x", page, re.MULTILINE
    )
    figure, ax = plt.subplots(figsize=(7.5, 3), layout="constrained")
    for place, (_, theirs, ours, ratio) in enumerate(rows):
        ends = float(ours) / 1000, float(theirs)
        ax.plot(ends, [place] * 2, color="lightgrey", zorder=0)
        ax.text((ends[0] * ends[1]) ** 0.5, place - 0.1, f"{ratio}x", ha="center")
        dots = [ax.scatter(end, place, s=60, color=f"C{i}") for i, end in enumerate(ends)]
    ax.set_yticks(range(len(rows)), [name for name, *_ in rows])
    ax.set(
        xscale="log", xlabel="seconds to converge from the same start", ylim=(len(rows) - 0.5, -0.7)
    )
    figure.legend(
        dots, ["spdopt", "scikit-learn"], loc="outside upper center", ncols=2, frameon=False
    )
    figure.savefig("speed.png", dpi=90)


if __name__ == "__main__":
    with contextlib.chdir(ROOT / "docs" / "images"):
        for example in ("choose_components", "own_cost"):
            runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
        speed_chart()
