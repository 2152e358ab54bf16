"""Gaussian mixtures: sources of rows, one pass, an objective, a start, an estimator."""
