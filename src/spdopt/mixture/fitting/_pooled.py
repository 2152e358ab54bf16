"""A prior that shrinks each covariance towards the one that the components have in common."""

from dataclasses import replace

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..._warnings import warn
from ..model import Meter, Mixture, MixturePrior, Penalty
from ._given import Given
from ._start import Starter

# The prior's rows for each covariance and for each weight, as shares of an average component's.
# More finds equal clusters more surely, and blurs clusters that differ in spread or size.
_COVARIANCE_SHARE, _WEIGHT_SHARE = 0.1, 0.07
_LEAST = 0.03  # of the mean covariance, added to each so that a collapsed one cannot dominate


def _pooled(mixture: Mixture) -> Array:
    """The harmonic mean of the covariances, which one diffuse component does not inflate."""
    form, weights = mixture.structure, mixture.weights
    covariances = form.square(mixture.factors)
    if form.tied:
        return covariances[0]

    def inverse(stack: Array) -> Array:
        return form.square(form.transpose(form.invert(form.factor(stack))))

    precisions = inverse(covariances + _LEAST * np.tensordot(weights, covariances, 1))
    return inverse(np.tensordot(weights, precisions, 1)[None])[0]


def pooled_prior(
    starter: Starter, source: Source, reg_covar: float, meter: Meter, rng: np.random.Generator
) -> MixturePrior:
    """From a rough fit without a prior."""
    pilot = replace(starter, method="auto", given=Given(means=starter.given.means))
    rough = pilot.start(source, Penalty(reg_covar), meter, rng).mixture
    rows, least = source.mass.total / starter.n_components, source.n_features + 2
    strength = max(_COVARIANCE_SHARE * rows, least)
    if strength > rows and not source.mass.whole_numbers:
        warn(
            f"prior='pooled' counts for at least {least} rows in each component, and sample_weight "
            f"gives one only {rows:.3g}. Scale the weights to sum to the number of rows."
        )
    return MixturePrior(
        rough.means[rough.weights.argmax()],
        strength * _pooled(rough),
        mean_precision=1e-200,  # as good as none, so that a far component widens no other
        degrees_of_freedom=strength - least,
        weight_count=_WEIGHT_SHARE * rows,
    )
