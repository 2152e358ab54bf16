"""Costs with known minima, for data whose columns have these scales."""

from typing import NamedTuple

import numpy as np
from helpers import random_spd
from numpy.linalg import inv, slogdet

from spdopt.manifolds import SPD, Euclidean, Product

D = 4


class Case(NamedTuple):
    fun: object  # returns the gradient too
    best: object
    #: The sizes of its SPD factors; and of its Euclidean one, if any.
    sizes: tuple = (D,)
    flat: int = 0

    def manifold(self, metric):
        parts = [SPD(n, metric) for n in self.sizes] + [Euclidean(self.flat)] * bool(self.flat)
        return parts[0] if len(parts) == 1 else Product(parts)

    @property
    def start(self):
        parts = [np.eye(n) for n in self.sizes] + [np.zeros(self.flat)] * bool(self.flat)
        return parts[0] if len(parts) == 1 else tuple(parts)


def _rows(seed, n=40):
    rng = np.random.default_rng(seed)
    return rng.standard_t(5, (n, D)) @ np.linalg.cholesky(random_spd(D, 30, seed)).T


def _inverse(X):
    """As a careful user's would be: undefined unless X is definite, and blind to its units."""
    s = np.sqrt(np.diag(X))
    W = inv(np.linalg.cholesky(X / np.outer(s, s))) / s
    return W.T @ W


def covariance(scales, seed):
    S = np.cov((_rows(seed) * scales).T)

    def fun(X):
        W = inv(X)
        return slogdet(X)[1] + np.vdot(W, S), W - W @ S @ W

    return Case(fun, S)


def precision(scales, seed):
    S = np.cov((_rows(seed) * scales).T)
    return Case(lambda X: (np.vdot(X, S) - slogdet(X)[1], S - inv(X)), _inverse(S))


def tyler(scales, seed):
    Z, best = _rows(seed), np.eye(D)
    for _ in range(80):
        best = D * (Z.T / (Z @ inv(best) * Z).sum(axis=1)) @ Z / len(Z)
    Z = Z * scales

    def fun(X):
        A = Z @ (W := _inverse(X))
        q = (A * Z).sum(axis=1)
        return D * np.log(q).mean() + slogdet(X)[1], W - D * (A.T / q) @ A / len(Z)

    return Case(fun, best * np.outer(scales, scales))


def student(scales, seed):
    Z, S, m = _rows(seed) + 2, np.eye(D), np.zeros(D)
    for _ in range(80):
        w = 1 / (4 + ((Z - m) @ inv(S) * (Z - m)).sum(axis=1))
        m = w @ Z / w.sum()
        S = ((Z - m).T * w) @ (Z - m) / w.sum()
    Z = Z * scales

    def fun(point):
        A = (Z - point[1]) @ (W := _inverse(point[0]))
        q = (A * (Z - point[1])).sum(axis=1)
        w = (4 + D) / (4 + q) / len(Z)
        value = slogdet(point[0])[1] + (4 + D) * np.log1p(q / 4).mean()
        return value, (W - (A.T * w) @ A, -2 * w @ A)

    return Case(fun, (S * np.outer(scales, scales), m * scales), flat=D)


def kronecker(scales, seed):
    Y, A, B = _rows(seed, 60).reshape(20, 3, D), np.eye(3), np.eye(D)
    for _ in range(25):
        A = np.einsum("nij,jk,nlk->il", Y, inv(B), Y) / (20 * D)
        B = np.einsum("nji,jk,nkl->il", Y, inv(A), Y) / (20 * 3)
    Y = Y * scales

    def fun(point):
        U, V = map(_inverse, point)
        M = U @ Y @ V
        value = D * slogdet(point[0])[1] + 3 * slogdet(point[1])[1] + np.vdot(M, Y) / 20
        left, right = np.einsum("nij,nkj->ik", M, U @ Y), np.einsum("nji,njk->ik", M, Y @ V)
        return value, (D * U - left / 20, 3 * V - right / 20)

    return Case(fun, (A, B * np.outer(scales, scales)), (3, D))


def least_squares(scales, seed):
    S = np.cov((_rows(seed) * scales).T)
    return Case(lambda X: (((X - S) ** 2).sum() / 2, X - S), S)


def lyapunov(scales, seed):
    A, S = random_spd(D, 5, seed + 1), np.cov((_rows(seed) * scales).T)
    C = A @ S + S @ A
    return Case(lambda X: (np.vdot(X, A @ X - C), A @ X + X @ A - C), S)


LIKELIHOODS = (covariance, precision, tyler, student, kronecker)
COSTS = (*LIKELIHOODS, least_squares, lyapunov)
SCALES = {
    **{f"{scale:g}": np.full(D, scale) for scale in (1e-12, 1e-6, 1e-2, 1, 1e3, 1e12)},
    "columns 1e3": np.array([1e-3, 1e3, 1, 1e-1]),
    "columns 1e12": np.array([1e4, 1e-12, 1e12, 1e-4]),
}


def error(cost, case, x):
    """In log-likelihood, or relative to the size of the minimiser."""
    if cost in LIKELIHOODS:
        return abs(case.fun(x)[0] - case.fun(case.best)[0]) ** 0.5
    return np.abs(x - case.best).max() / np.abs(case.best).max()
