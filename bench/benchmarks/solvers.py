"""asv: `minimize` on the ready problems."""

import numpy as np

from spdopt import minimize, problems

from .mixture import some


def conditioned(n, condition):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    return Q * np.geomspace(1, condition, n) @ Q.T


# From the minimiser to the problem.
PROBLEMS = {
    "log-det": lambda best: problems.LogDet(np.linalg.inv(best)),
    "least squares": lambda best: problems.WeightedLeastSquares(np.ones(best.shape), best),
}


class Minimize:
    params = (some(PROBLEMS), some([10, 50]), some(["lbfgs", "cg", "trust-region"]))
    param_names = ("problem", "n", "method")

    def setup(self, name, n, method):
        self.problem = PROBLEMS[name](conditioned(n, 1e3))

    def time_solve(self, name, n, method):
        minimize(self.problem, method=method)

    def track_evaluations(self, name, n, method):
        result = minimize(self.problem, method=method)
        return result.njev + result.nhev

    track_evaluations.unit = "gradients and Hessian products"
