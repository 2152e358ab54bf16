"""Every model in plain NumPy and SciPy: emissions, times a latent part.

Both are read from a fitted estimator's public attributes, and any two of them combine.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t

DIAGONAL = ("diag", "spherical", "tied-diag", "tied-spherical", "VEI", "EVI")
SPHERICAL = ("spherical", "tied-spherical")
#: The types whose M-step has a closed form.
PLAIN = ("full", "tied", "diag", "spherical", "tied-diag", "tied-spherical")


def dense(compact, kind, K, d):
    """(K, d, d), from an array shaped like ``covariances_``."""
    if kind not in DIAGONAL:
        return np.broadcast_to(compact, (K, d, d))
    variances = np.reshape(compact, (1 if kind.startswith("tied") else K, -1))
    return np.broadcast_to(variances, (K, d))[:, :, None] * np.eye(d)


def restricted(scatters, counts, kind):
    """The likeliest matrices of a plain type."""
    d = scatters.shape[1]
    if kind.startswith("tied"):
        matrices = np.broadcast_to(scatters.sum(axis=0) / counts.sum(), scatters.shape)
    else:
        matrices = scatters / counts[:, None, None]
    if kind in SPHERICAL:
        return np.einsum("kii->k", matrices)[:, None, None] / d * np.eye(d)
    return matrices * np.eye(d) if kind in DIAGONAL else matrices


def patterns(X):
    """Each set of observed columns, with the rows that have it."""
    observed = ~np.isnan(X)
    for seen in np.unique(observed, axis=0):
        yield seen, np.flatnonzero((observed == seen).all(axis=1))


class Conjugate(NamedTuple):
    """A prior, as what it adds to the sums. The default adds nothing."""

    mean: np.ndarray | float = 0.0
    mean_rows: float = 0.0
    scale: np.ndarray | float = 0.0
    scale_rows: float = 0.0


@dataclass(frozen=True)
class Emissions:
    """Gaussian components, or Student's with `df`. The loadings are part of the matrices."""

    kind: str
    means: np.ndarray
    matrices: np.ndarray
    df: np.ndarray | None = None
    loadings: np.ndarray | None = None
    prior: Conjugate = field(default_factory=Conjugate)

    def log_densities(self, X):
        """(n, K), of what was observed."""
        table = np.empty((len(X), len(self.means)))
        for seen, rows in patterns(X):
            for k, (mean, matrix) in enumerate(zip(self.means, self.matrices, strict=True)):
                given = mean[seen], matrix[np.ix_(seen, seen)]
                if self.df is None:
                    law = multivariate_normal(*given)
                else:
                    law = multivariate_t(*given, self.df[k])
                table[rows, k] = law.logpdf(X[np.ix_(rows, seen)])
        return table

    def expectations(self, X, k):
        """Under one component: the filled rows, what each leaves unknown, and their EM weights."""
        (n, d), mean, C = X.shape, self.means[k], self.matrices[k]
        filled, unknown, weights = X.copy(), np.zeros((n, d, d)), np.ones(n)
        for seen, rows in patterns(X):
            gaps = X[np.ix_(rows, seen)] - mean[seen]
            precision = np.linalg.inv(C[np.ix_(seen, seen)])
            filled[rows] = mean + gaps @ precision @ C[seen]
            unknown[rows] = C - C[:, seen] @ precision @ C[seen]
            if self.df is not None:
                distances = (gaps @ precision * gaps).sum(axis=1)
                weights[rows] = (self.df[k] + seen.sum()) / (self.df[k] + distances)
        return filled, unknown, weights

    def maximised(self, X, responsibilities, held_means):
        """The textbook M-step, which leaves `df` alone, and the matrices of a constrained type."""
        means, scatters, prior = self.means.copy(), [], self.prior
        for k, shares in enumerate(responsibilities.T[: len(means)]):
            filled, unknown, weights = self.expectations(X, k)
            weights = weights * shares
            if not held_means[k]:
                total = weights @ filled + prior.mean_rows * prior.mean
                means[k] = total / (weights.sum() + prior.mean_rows)
            gaps, drift = filled - means[k], means[k] - prior.mean
            scatter = gaps.T * weights @ gaps + np.tensordot(shares, unknown, 1)
            scatters.append(scatter + prior.scale + prior.mean_rows * np.outer(drift, drift))
        if self.kind not in PLAIN:
            return replace(self, means=means)
        scatters = np.array(scatters)
        counts = responsibilities.sum(axis=0)[: len(means)] + prior.scale_rows
        if self.loadings is None:
            return replace(self, means=means, matrices=restricted(scatters, counts, self.kind))
        W, S = self.loadings, scatters / counts[:, None, None]
        slopes = np.linalg.solve(self.matrices, W).swapaxes(1, 2)
        moments = np.eye(W.shape[2]) - slopes @ W + slopes @ S @ slopes.swapaxes(1, 2)
        W = S @ slopes.swapaxes(1, 2) @ np.linalg.inv(moments)
        noise = restricted(scatters - W @ slopes @ scatters, counts, self.kind)
        return replace(self, means=means, matrices=W @ W.swapaxes(1, 2) + noise, loadings=W)


@dataclass(frozen=True)
class Weights:
    """Independent rows. With a background, that has the last weight."""

    weights: np.ndarray
    widths: np.ndarray | None = None  # of the background's box
    prior_rows: float = 0.0

    def joint(self, table):
        return table + np.log(self.weights)

    def assign(self, table, lengths=None):
        """Each row's log-likelihood and responsibilities, and sums for `maximised`."""
        joint = self.joint(table)
        return logsumexp(joint, axis=1), softmax(joint, axis=1), None

    def maximised(self, counts, sums):
        counts = counts + self.prior_rows
        return replace(self, weights=counts / counts.sum())


@dataclass(frozen=True)
class Variational(Weights):
    """Weights with a posterior. The offsets are expected logarithms."""

    offsets: np.ndarray | None = None
    sticks: bool = False

    def joint(self, table):
        return table + self.offsets

    def maximised(self, counts, sums):
        if not self.sticks:
            return super().maximised(counts, sums)
        later = counts.sum() - np.cumsum(counts)
        shares = (1 + counts) / (1 + counts + self.prior_rows + later)
        weights = shares * np.r_[1, np.cumprod(1 - shares)[:-1]]
        return replace(self, weights=weights / weights.sum())


@dataclass(frozen=True)
class Chain:
    """Row 0 of the weights is the start, and the others are the transitions."""

    weights: np.ndarray

    def assign(self, table, lengths=None):
        pieces = np.split(table, np.cumsum([len(table)] if lengths is None else lengths)[:-1])
        steps, posteriors, sums = zip(*map(self._forward_backward, pieces), strict=True)
        return np.concatenate(steps), np.concatenate(posteriors), sum(sums)

    def _forward_backward(self, table):
        peaks, A = table.max(axis=1), self.weights[1:]
        B = np.exp(table - peaks[:, None])
        forward, backward, norms = np.empty_like(B), np.ones_like(B), np.empty(len(B))
        for t in range(len(B)):
            joint = B[t] * (forward[t - 1] @ A if t else self.weights[0])
            norms[t] = joint.sum()
            forward[t] = joint / norms[t]
        for t in reversed(range(1, len(B))):
            backward[t - 1] = A @ (B[t] * backward[t]) / norms[t]
        moves = A * (forward[:-1].T @ (B * backward / norms[:, None])[1:])
        posteriors = forward * backward
        return peaks + np.log(norms), posteriors, np.vstack([posteriors[0], moves])

    def maximised(self, counts, sums):
        return Chain(sums / sums.sum(axis=1, keepdims=True))


class Reference(NamedTuple):
    emissions: Emissions
    latent: Weights | Chain

    def log_densities(self, X):
        """A column for each component, and one for any background."""
        table, widths = self.emissions.log_densities(X), getattr(self.latent, "widths", None)
        return table if widths is None else np.c_[table, ~np.isnan(X) @ -np.log(widths)]

    def assign(self, X, lengths=None, labels=None):
        table = self.log_densities(X)
        if labels is not None:
            others = labels[:, None] != np.arange(table.shape[1])
            table[others & (labels[:, None] >= 0)] = -np.inf
        return self.latent.assign(table, lengths)

    def likelihood(self, X, sample_weight=None, lengths=None, labels=None):
        """The mean over the rows."""
        return np.average(self.assign(X, lengths, labels)[0], weights=sample_weight)

    def step(self, X, held_means, sample_weight=None, lengths=None, labels=None):
        _, responsibilities, sums = self.assign(X, lengths, labels)
        if sample_weight is not None:
            responsibilities = responsibilities * sample_weight[:, None]
        return Reference(
            self.emissions.maximised(X, responsibilities, held_means),
            self.latent.maximised(responsibilities.sum(axis=0), sums),
        )

    @property
    def estimate(self):
        """The mixture at its estimates, which is what a variational model imputes from."""
        return Reference(self.emissions, Weights(self.latent.weights, self.latent.widths))

    def imputed(self, X):
        """For a model without a background."""
        shares = self.estimate.assign(X)[1].T
        return sum(r[:, None] * self.emissions.expectations(X, k)[0] for k, r in enumerate(shares))


def _emissions(model, compact, **more):
    kind, (K, d) = model.covariance_type, model.means_.shape
    if prior := getattr(model, "prior_", None):
        scale = prior.scale if np.ndim(prior.scale) == 2 else prior.scale * np.eye(d)
        df = prior.degrees_of_freedom
        rows = prior.mean_precision if df is None else df + d + 2
        more["prior"] = Conjugate(prior.mean, prior.mean_precision, scale, rows)
    return Emissions(kind, model.means_.copy(), dense(np.array(compact), kind, K, d), **more)


def gaussian(model):
    return _emissions(model, model.covariances_)


def gaussian_states(model):
    return Emissions(model.covariance_type, model.means_.copy(), model.covars_.copy())


def student(model):
    return _emissions(model, model.scales_, df=model.df_.copy())


def factors(model):
    noise, W = _emissions(model, model.noise_covariances_), model.loadings_.copy()
    return replace(noise, matrices=noise.matrices + W @ W.swapaxes(1, 2), loadings=W)


def posterior_gaussian(model):
    scale, d = model.covariance_prior_, model.means_.shape[1]
    prior = Conjugate(
        model.mean_prior_,
        model.mean_precision_prior_,
        scale if np.ndim(scale) == 2 else scale * np.eye(d),
        model.degrees_of_freedom_prior_,
    )
    return replace(gaussian(model), prior=prior)


def weights(model):
    prior = getattr(model, "prior_", None)
    rows = prior.weight_count if prior else 0.0
    if not hasattr(model, "background_bounds_"):
        return Weights(model.weights_.copy(), None, rows)
    widths = np.ptp(model.background_bounds_, axis=0)
    return Weights(np.r_[model.weights_, model.background_weight_], widths, rows)


def variational(model):
    d, rows = model.means_.shape[1], np.atleast_1d(model.degrees_of_freedom_)
    log_determinants = digamma((rows[:, None] - np.arange(d)) / 2).sum(axis=1)
    offsets = (log_determinants + d * np.log(2 / rows) - d / model.mean_precision_) / 2
    if sticks := model.weight_concentration_prior_type == "dirichlet_process":
        a, b = model.weight_concentration_
        passed = np.r_[0, np.cumsum(digamma(b) - digamma(a + b))[:-1]]
        offsets = offsets + digamma(a) - digamma(a + b) + passed
    else:
        counts = model.weight_concentration_
        offsets = offsets + digamma(counts) - digamma(counts.sum())
    concentration = model.weight_concentration_prior_
    return Variational(model.weights_.copy(), None, concentration, offsets, sticks)


def chain(model):
    return Chain(np.vstack([model.startprob_, model.transmat_]))
