"""asv: the models beyond the plain Gaussian mixture."""

import warnings

import spdopt

from . import data
from .mixture import some


class Quiet:
    timeout = 300

    def setup(self, *_):
        warnings.simplefilter("ignore")


class Constraints(Quiet):
    params, param_names = (some(["VVE", "VEI", "EEV"]),), ("covariance_type",)

    def setup(self, code):
        super().setup()
        self.X = data.synthetic(50_000, 8, 6, separation=0.7)

    def time_fit(self, code):
        spdopt.GaussianMixture(6, covariance_type=code, random_state=0).fit(self.X)


class Student(Quiet):
    params, param_names = (some([2, 10, 35]),), ("d",)

    def setup(self, d):
        super().setup()
        self.X = data.heavy_tailed(200_000, d, 5, 4)

    def time_fit(self, _):
        spdopt.StudentMixture(5, random_state=0).fit(self.X)


class Factors(Quiet):
    params, param_names = (some(["tied", "diag"]),), ("covariance_type",)

    def setup(self, _):
        super().setup()
        self.X = data.factor_rows(20_000, 64 if data.QUICK else 384, 20, 8)

    def time_fit(self, kind):
        spdopt.FactorMixture(20, 8, kind, random_state=0).fit(self.X)


class Markov(Quiet):
    params, param_names = (some(data.CHAINS),), ("problem",)

    def setup(self, name):
        super().setup()
        self.model, self.X, self.lengths = data.sequences(name)

    def time_viterbi(self, _):
        self.model.predict(self.X, self.lengths)

    def time_posteriors(self, _):
        self.model.predict_proba(self.X, self.lengths)


class MarkovFit(Quiet):
    params, param_names = (some(data.FITTED_CHAINS),), ("problem",)

    def setup(self, name):
        super().setup()
        self.model, self.X, self.lengths = data.sequences(name)

    def time_fit(self, _):
        K, kind = self.model.n_components, self.model.covariance_type
        spdopt.GaussianHMM(K, kind, random_state=0).fit(self.X, self.lengths)
