"""Ready costs with gradients and Hessians, for :func:`spdopt.minimize`.

Each starts by default at its ``x0``, on the ``manifold`` whose metric suits it.
"""

from ..solvers._toolkit import Problem
from ._log_det import LogDet
from ._metric_learning import GeometricMetricLearning, LogisticMetricLearning
from ._mixture import MixtureLikelihood
from ._quadratic import Lyapunov, TraceRegression, WeightedLeastSquares

__all__ = [
    "GeometricMetricLearning",
    "LogDet",
    "LogisticMetricLearning",
    "Lyapunov",
    "MixtureLikelihood",
    "Problem",
    "TraceRegression",
    "WeightedLeastSquares",
]
