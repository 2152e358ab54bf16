"""Whether one mixture is really better than another."""

from typing import NamedTuple

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..model import Mixture, MixtureObjective

_WIDEST = 256


def splits_pay(n_parameters: int, source: Source) -> bool:
    """Whether starts and moves should be chosen by splitting components.

    With more parameters than rows, the likelihood favours whichever fit memorises the most. With
    hundreds of columns, the trial cuts cost several whole fits and find what k-means finds.
    """
    return n_parameters <= source.mass.rows and source.n_features <= _WIDEST


class Judge(NamedTuple):
    """A gain counts if it is `sigmas` standard errors of the rows' gains (Vuong's test).

    Less may be the luck of these rows, and is no reason to trade one clustering for another.
    """

    sample: MixtureObjective
    sigmas: float = 2.0

    def _scores(self, mixture: Mixture) -> Array:
        """Each row's share of the penalised log-likelihood."""
        sample = self.sample
        offset, discount, log_prior = sample.penalty.on(mixture).offsets()
        density = mixture.density()._replace(offset=offset - discount)
        sample.count(density)
        return density.predict(sample.source, "log_density") + log_prior / sample.total

    def prefers(self, new: Mixture, old: Mixture) -> bool:
        gains, weights = self._scores(new) - self._scores(old), self.sample.weights
        shares = (1 if weights is None else weights) / self.sample.total
        mean = (shares * gains).sum()
        return bool(mean > self.sigmas * np.linalg.norm(shares * (gains - mean)))
