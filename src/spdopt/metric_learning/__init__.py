"""Learning a Mahalanobis distance."""

from ._estimator import MetricLearner

__all__ = ["MetricLearner"]
