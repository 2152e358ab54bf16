"""The standard errors of a fitted mixture."""

from typing import Any, NamedTuple

import numpy as np

from .._models.inference.information import variances_of
from .._models.latent.weights import normalised
from .._models.mixture import Mixture
from .._models.objective.objective import MixtureObjective, WorkCounter
from .._models.prior import as_penalty
from .._models.rounding import rounding_variances
from .._moved import built
from .._typing import Array, Rows
from .._validation import check_option
from . import checks
from .likelihood import LikelihoodMixture


class _Errors(NamedTuple):
    weights: Array
    means: Array
    covariances: Array
    #: 0 without a background.
    background_weight: float


class StandardErrors(_Errors):
    """The result of `GaussianMixture.standard_errors`. Each is shaped like that attribute.

    It is a named tuple of `weights`, `means`, `covariances` and `background_weight`. For a
    `StudentMixture` the third is that of its `scales`, and there is also `df`. That is 0 for
    degrees of freedom that were held, and infinite for those that ended at a bound.

    Examples
    --------
    >>> from spdopt import GaussianMixture
    >>> X = [[-1.0], [1.0]] * 100
    >>> GaussianMixture().fit(X).standard_errors(X).covariances.round(3)
    array([[[0.1]]])
    """

    df: Array | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return built, ("spdopt", "StandardErrors", *self), vars(self)

    @property
    def scales(self) -> Array:
        """Another name for `covariances`."""
        return self.covariances


class ErrorsMixin(LikelihoodMixture):
    reg_covar: float

    def _estimates(self, mixture: Mixture) -> dict[str, Any]:
        """By the names of their errors."""
        parts = mixture.shares, mixture.means, mixture.ellipsoids.covariances()
        return _Errors(*parts, 1 - mixture.latent.share)._asdict()

    def _errors(self, found: dict[str, Array], mixture: Mixture) -> StandardErrors:
        parts = found["weights"], found["means"], found["covariances"]
        return StandardErrors(*parts, float(found["background_weight"]))

    def standard_errors(
        self,
        X: Rows,
        kind: str = "observed",
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> StandardErrors:
        """The standard errors of the weights, means and covariances.

        Parameters
        ----------
        X, sample_weight, labels
            Those that the model was fitted to. Weights count as rows.
        kind : {"observed", "sandwich"}
            "observed" inverts the observed information, and takes the model to be right.
            "sandwich" also holds if it is not, and is what a bootstrap estimates.

        Returns
        -------
        StandardErrors

        Raises
        ------
        ValueError
            If the model is not at a regular optimum for these rows, or has more than 2,000
            parameters.

        Examples
        --------
        >>> import numpy as np
        >>> from spdopt import GaussianMixture
        >>> X = np.tile([[-1.0], [1.0]], (50, 1))
        >>> GaussianMixture().fit(X).standard_errors(X).means.round(3)
        array([[0.1]])
        """
        check_option("kind", kind, ("observed", "sandwich"))
        view = self._view()
        mixture = view.descended(view.ellipsoids.copy(), normalised(view.log_weights))

        def flat(each: Mixture) -> Array:
            return np.concatenate([np.ravel(part) for part in self._estimates(each).values()])

        with self._threads() as n_threads, np.errstate(all="ignore"):
            source = self._rows(X, n_threads, sample_weight=sample_weight, labels=labels)
            self._check_columns(X, source)
            source.look_for_missing()
            checks.check_weights_are_counts(source, "a standard error")
            steps = getattr(self, "resolution_", np.zeros(source.n_features))
            ridge = self.reg_covar + rounding_variances(steps)
            penalty = as_penalty(getattr(self, "prior_", None), ridge, mixture.structure)
            fixed = self._fixed(len(mixture.means))
            objective = MixtureObjective(source, penalty, WorkCounter(), fixed=fixed, labelled=True)
            errors = np.sqrt(variances_of(objective, mixture, flat, kind == "sandwich").clip(0))
        found = {}
        for name, like in self._estimates(mixture).items():
            own, errors = np.split(errors, [np.size(like)])
            found[name] = own.reshape(np.shape(like))
        return self._errors(found, mixture)
