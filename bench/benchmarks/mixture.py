"""asv: the mixture's pass, fit and predictions."""

import tracemalloc

import sklearn.mixture

import spdopt

from . import data
from .iterations import our_iteration, sklearn_iteration

LIBRARIES = {"spdopt": spdopt.GaussianMixture, "scikit-learn": sklearn.mixture.GaussianMixture}


def some(values):
    return list(values)[: 1 if data.QUICK else None]


class Pass:
    params = (some(data.PASS_SHAPES), some(["full", "diag"]), list(LIBRARIES))
    param_names = ("N, d, K", "covariance_type", "library")
    timeout = 300

    def setup(self, shape, kind, library):
        make = our_iteration if library == "spdopt" else sklearn_iteration
        self.iteration = make(*data.dense_problem(*shape, kind))

    def time_iteration(self, *_):
        self.iteration()

    def peakmem_iteration(self, *_):
        self.iteration()

    def track_megabytes_beyond_data(self, *_):
        tracemalloc.start()
        self.iteration()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    track_megabytes_beyond_data.unit = "MB"


class LargePass:
    params = (some(data.LARGE_SHAPES),)
    param_names = ("N, d, K, type",)
    timeout = 300

    def setup(self, shape):
        self.iteration = our_iteration(*data.image_problem(*shape))

    def time_iteration(self, _):
        self.iteration()


class Fit:
    params = (some(data.PROBLEMS), some(["lbfgs", "em"]))
    param_names = ("problem", "solver")
    timeout = 600

    def setup(self, name, solver):
        self.X, K = data.problem(name)
        self.model = spdopt.GaussianMixture(K, solver=solver, random_state=0)

    def time_fit(self, *_):
        self.model.fit(self.X)

    def peakmem_fit(self, *_):
        self.model.fit(self.X)

    def track_passes(self, *_):
        return self.model.fit(self.X).n_passes_

    track_passes.unit = "passes"


class Predict:
    params = (some(["predict", "predict_proba", "score_samples"]), list(LIBRARIES))
    param_names = ("method", "library")

    def setup(self, method, library):
        self.X = data.synthetic(1e6, 10, 5, separation=1)
        self.call = getattr(LIBRARIES[library](5, random_state=0).fit(self.X[:5000]), method)

    def time_predict(self, *_):
        self.call(self.X)
