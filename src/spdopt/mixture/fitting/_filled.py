"""Whole rows for k-means and the trial cuts, which cannot work around holes."""

import numpy as np

from ..._rows import RowSource
from ..model import Mixture, MixtureObjective, Structure, completed, one_gaussian


def filled(
    sample: MixtureObjective, guide: Mixture | Structure, rng: np.random.Generator
) -> MixtureObjective:
    """With its holes filled at random from a mixture, or from one Gaussian of this form."""
    if not sample.source.holes:
        return sample
    mixture = guide if isinstance(guide, Mixture) else one_gaussian(sample, guide.untied)
    rows = completed(mixture, sample.rows, rng)
    return sample.on(RowSource(rows, sample.weights, sample.source.n_threads))
