"""Tables about `StudentMixture`."""

import numpy as np

from spdopt import StudentMixture
from spdopt._models.emissions.student import StudentFamily
from spdopt._models.mixture import Families

from .benchmarks import data
from .benchmarks.iterations import our_iteration
from .benchmarks.mixture import some
from .measure import figure, geometric_mean, header, race, row, spread, timed, with_threads


def student_pass():
    """One iteration with 5 components that all matter to every row, over a Gaussian one."""
    header("d", "full", "diag")
    for d in some([2, 5, 10, 35]):
        cells = []
        for kind in ("full", "diag"):
            X, start = data.dense_problem(2e6 / d, d, 5, kind)
            models = {"Gaussian": Families(), "t": Families(StudentFamily())}
            seconds = race(
                {name: our_iteration(X, start, 1, families=each) for name, each in models.items()}
            )
            cells.append(spread(seconds["t"] / seconds["Gaussian"]))
        row(d, *cells)


def student_fit():
    """Defaults with 5 components, beside studenttmixture's with free degrees of freedom; ours are
    medians over five seeds."""
    from studenttmixture import EMStudentMixture

    header("data", "s", "studenttmixture, s", "sooner", "total log-likelihood above its")
    problems = {
        "gvhd": data.table("gvhd.csv"),
        "MAGIC": data.labelled("magic.csv.gz")[0],
        "generated, 200,000 x 10": data.heavy_tailed(200_000, 10, 5, 4),
    }
    ratios = []
    for name, X in problems.items():
        fits = [timed(StudentMixture(5, random_state=seed).fit, X) for seed in some(range(5))]
        ours, score = np.median([(seconds, fit.lower_bound_) for seconds, fit in fits], axis=0)
        peer = EMStudentMixture(n_components=5, fixed_df=False, random_state=0)
        theirs = min(timed(with_threads(count, peer.fit), X)[0] for count in (1, 2))
        ratios.append(theirs / ours)
        gain = f"{len(X) * (score - peer.score(X)):.1f}"
        row(name, figure(ours), figure(theirs), f"{figure(ratios[-1])}x", gain)
    row("geometric mean", "", "", f"{figure(geometric_mean(ratios))}x", "")


TABLES = (student_pass, student_fit)
