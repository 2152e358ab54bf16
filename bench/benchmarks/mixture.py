"""asv: the mixture's pass, fit and predictions."""

import tracemalloc
import warnings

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


class _DefaultFit:
    timeout = 600

    def time_fit(self, *_):
        with warnings.catch_warnings(action="ignore"):
            self.model.fit(self.X)


class SmallFit(_DefaultFit):
    params = (
        some([(50, 1, 2), (300, 2, 10), (300, 10, 4), (10_000, 3, 4)]),
        some(data.SMALL_KINDS),
        some(["GaussianMixture", "BayesianGaussianMixture"]),
        list(LIBRARIES),
    )
    param_names = ("N, d, K", "kind", "estimator", "library")

    def setup(self, shape, kind, name, library):
        cls = getattr(spdopt if library == "spdopt" else sklearn.mixture, name)
        self.X, self.model = (
            data.small_table(*shape, kind),
            cls(n_components=shape[2], random_state=0),
        )


class WideFit(_DefaultFit):
    params = (
        some(data.WIDE_SHAPES),
        some(["diag", "spherical", "tied", "full"]),
        list(LIBRARIES),
    )
    param_names = ("N, d, K", "covariance_type", "library")

    def setup(self, shape, kind, library):
        self.X = data.embeddings(*shape)[0]
        self.model = LIBRARIES[library](shape[2], covariance_type=kind, random_state=0)


class LargeFit(_DefaultFit):
    params = (some([(256, "diag"), (32, "full"), (1024, "spherical")]),)
    param_names = ("K, type",)

    def setup(self, shape):
        K, kind = shape
        self.X = (data.many_spheres(1e6, 128, K) if K > 1000 else data.patches_and_others())[0]
        self.model = spdopt.GaussianMixture(K, covariance_type=kind, random_state=0)


class Predict:
    params = (some(["predict", "predict_proba", "score_samples"]), list(LIBRARIES))
    param_names = ("method", "library")

    def setup(self, method, library):
        self.X = data.synthetic(1e6, 10, 5, separation=1)
        self.call = getattr(LIBRARIES[library](5, random_state=0).fit(self.X[:5000]), method)

    def time_predict(self, *_):
        self.call(self.X)
