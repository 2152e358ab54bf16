"""Learning a Mahalanobis distance."""
