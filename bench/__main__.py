"""Run the asv suite, score the fitting design, or print the manual's tables."""

import argparse
import inspect
import os
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

TOPICS = ("pass", "fit", "search", "many", "bayesian", "missing", "solver", "large", "mean")
TOPICS += ("mclust", "student", "factor", "markov")
MODULES = {
    "tables": [f"{topic}_tables" for topic in TOPICS],
    "design": ["design"],
    "papers": ("papers.godaz", "papers.hosseini_sra", "papers.han", "papers.david_gu"),
}


def run_asv(quick):
    def asv(*arguments):
        subprocess.run(
            [sys.executable, "-m", "asv", *arguments], cwd=Path(__file__).parent, check=True
        )

    if not (Path.home() / ".asv-machine.json").exists():
        asv("machine", "--yes")
    launch = "forkserver" if sys.platform == "linux" else "spawn"  # to import just once
    asv("run", "--python=same", "--show-stderr", f"--launch-method={launch}", *["--quick"] * quick)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("command", choices=["asv", *MODULES])
    parser.add_argument("names", nargs="*", help="the tables to print; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, few repeats")
    arguments = parser.parse_args()
    if arguments.quick:
        os.environ["SPDOPT_BENCH_QUICK"] = "1"
    if arguments.command == "asv":
        return run_asv(arguments.quick)

    from sklearn.exceptions import ConvergenceWarning

    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.filterwarnings("ignore", ".* is pinned to ")
    modules = (import_module(f"bench.{name}") for name in MODULES[arguments.command])
    tables = {table.__name__: table for module in modules for table in module.TABLES}
    if not set(arguments.names) <= set(tables):
        parser.error(f"the tables are {', '.join(tables)}")
    for name in arguments.names or tables:
        print(f"\n## {name}\n\n{inspect.getdoc(tables[name])}")
        tables[name]()


if __name__ == "__main__":  # not in Dask's workers
    main()
