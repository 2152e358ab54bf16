"""One EM iteration of each library, as a function without arguments."""

import numpy as np
import sklearn.mixture

from spdopt import GaussianMixture
from spdopt._blas import serial_blas
from spdopt._models.mixture import GAUSSIAN_MIXTURE
from spdopt._models.objective.objective import MixtureObjective, WorkCounter
from spdopt._models.penalty import Penalty
from spdopt._rows import as_source


def mixture_at(X, start):
    few = np.asarray(X[: start["n_components"] + 1])
    return GaussianMixture(max_iter=0, **start).fit(few)._origin().mixture


def our_iteration(X, start, n_threads=None, rows=None, families=GAUSSIAN_MIXTURE):
    """A pass and the M-step; over `rows` if they are given, which may have holes."""
    with serial_blas(n_threads) as threads:
        source = as_source(X if rows is None else rows, None, threads, rows is not None)
        objective = MixtureObjective(source, Penalty(1e-6), WorkCounter(), families)
        mixture = objective.project(mixture_at(X, start))

    def iteration():
        with serial_blas():
            objective.at(mixture).em_update()

    return iteration


def sklearn_iteration(X, start):
    model = sklearn.mixture.GaussianMixture(**start)
    attributes = mixture_at(X, start).attributes()

    def iteration():
        vars(model).update(attributes)
        model._m_step(X, model._e_step(X)[1])

    return iteration
