"""The prices of moves for a Markov chain.

Row by row, two states that overlap look like one: a merge seems free, and a split useless. But the
chain pays for telling them apart only once a visit, and all the visit's rows gain by it.
"""

import numpy as np
from scipy.special import entr

from ..._lazy import lazy
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.latent.chain import Chain
from ..._models.mixture import Mixture
from ..._models.passes.sequences import ChainPass
from ..._rows import Sequences
from ..._typing import Array
from .assignments import Assignments
from .merge import Merges
from .search import Prices
from .split import Splits


def _chain(mixture: Mixture) -> Chain:
    assert isinstance(mixture.latent, Chain)
    return mixture.latent


class _Merges(Merges):
    def _merge_costs(self, pairs: Array, loss: Array, entropy: Array) -> Array:
        """What a merge saves is the chain's cost of telling the two apart, not the weights'.

        As in a mixture, it saves only the share of that which the rows resolve.
        """
        weights = self.mixture.weights[pairs]
        by_weights = entr(weights).sum(axis=1) - entr(weights.sum(axis=1))
        resolved = (1 - entropy / np.maximum(by_weights, 1e-300)).clip(0)
        return np.asarray(loss + by_weights - resolved * _chain(self.mixture).savings(pairs))


def _two_groups(gaps: Array, sizes: Array) -> tuple[float, Array]:
    """Of visits with these whitened means and numbers of rows: the best cut across their main axis.

    Returns its gain in log-likelihood, less the cost of naming each visit's group; and a mask of
    one group.
    """
    gaps = gaps - sizes @ gaps / sizes.sum()
    along = gaps @ np.linalg.svd(np.sqrt(sizes)[:, None] * gaps, full_matrices=False)[2][0]
    order, m = along.argsort(), len(sizes)
    sums = np.cumsum((sizes * along)[order])[:-1]
    below, above = np.cumsum(sizes[order])[:-1], np.cumsum(sizes[order[::-1]])[-2::-1]
    share = np.arange(1, m) / m
    gains = sums**2 * (1 / below + 1 / above) / 2 - m * (entr(share) + entr(1 - share))
    first = np.zeros(m, bool)
    first[order[: gains.argmax() + 1]] = True
    return float(gains.max()), first


class _Splits(Splits):
    def _best(self, rows: Array, weights: Array) -> tuple[Mixture, Array]:
        """Each state's rows are parted one by one or visit by visit, whichever gains more."""
        children, gains = super()._best(rows, weights)
        source, parents = self.sample.source, self.mixture.ellipsoids
        assert isinstance(source, Sequences)
        structure, path = parents.structure, self.assignments.ranks[:, 1]
        weights = weights * len(rows) + 1e-100
        firsts = np.union1d(source.edges[:-1], 1 + np.flatnonzero(np.diff(path)))
        sizes, states = np.add.reduceat(weights, firsts), path[firsts]
        centres = np.add.reduceat(rows * weights[:, None], firsts) / sizes[:, None]
        means, factors = children.means.copy(), children.factors.copy()
        log_weights, whiten = children.log_weights.copy(), structure.transpose(parents.whiten)
        for k in np.flatnonzero(np.bincount(states) > 1):
            own, size, pair = centres[states == k], sizes[states == k], slice(2 * k, 2 * k + 2)
            gaps = structure.product(own - parents.means[k], whiten[k % len(whiten)])
            gain, first = _two_groups(gaps, size)
            if gain / size.sum() > gains[k]:
                groups = np.array([first, ~first]) * size
                counts, gains[k] = groups.sum(axis=1), gain / size.sum()
                means[pair] = groups @ own / counts[:, None]
                log_weights[pair] = self.mixture.log_weights[k] + np.log(counts / size.sum())
                if not structure.tied:
                    factors[pair] = parents.factors[k]
        # Brief visits show little in either way. Of states without a gain, the largest comes first.
        return Mixture.gaussian(Ellipsoids(structure, means, factors), log_weights), gains.clip(0)


class OrderedPrices(Prices):
    """A row belongs to the states by their probabilities given its whole sequence."""

    _splits, _merges = _Splits, _Merges

    @lazy
    def assignments(self) -> Assignments:
        search, mixture, sample = self.search, self.mixture, self.search.sample
        density = mixture.latent.density(mixture.emissions.penalised(sample.terms).scorer)
        sample.count(mixture.row_cost)
        run = ChainPass(density, _chain(mixture).table, sample.source)
        posteriors = run.probabilities(smoothed=True)[1]
        return Assignments.of(sample, mixture, search.tuning, search.rng, posteriors)

    @property
    def has_spare(self) -> bool:
        """Whether the sample would do with one state less, by the BIC."""
        mixture, sample, (K, d) = self.mixture, self.search.sample, self.mixture.means.shape
        saved = mixture.n_parameters - sample.families.n_parameters(mixture.structure, K - 1, d)
        n_rows = sample.source.n_rows
        return bool(2 * n_rows * self.merges.costs.min() < saved * np.log(n_rows))

    def hopeful(self, count: int, hope: float) -> int:
        """A split may gain by the transitions alone, which no price shows. So a spare state is
        worth a trial elsewhere, unless only sure gains are wanted."""
        return super().hopeful(count, hope) or int(hope > 1 and self.has_spare)
