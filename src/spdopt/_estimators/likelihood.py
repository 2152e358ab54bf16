"""Mixtures that maximise a likelihood: given starts, a background, known labels and criteria."""

from typing import Any, ClassVar, Self

import numpy as np

from .._fitting.fit import FitResult
from .._fitting.problems.likelihood import Plan
from .._models.emissions.base import Family
from .._models.emissions.gaussian import Gaussian
from .._models.fixed import Fixed
from .._models.inference.criteria import criteria
from .._models.latent.background import Background, BackgroundFamily
from .._models.latent.base import Latent
from .._models.latent.weights import Weights, normalised
from .._models.mixture import Families, Mixture
from .._rows import Source
from .._typing import Array, Rows
from .._validation import as_finite, check_real
from . import checks
from .mixture import MixtureBase
from .model import Data
from .options import BATCH_METHODS, as_config, as_fixed, as_given, check_solver


class LikelihoodMixture(MixtureBase):
    """An estimator adds a constructor, `_family` and `_emissions`. It gets every option here that
    its constructor has."""

    #: The tunings that suit its emissions.
    _presets: ClassVar[tuple[str, ...]] = ("general",)
    background_weight_: float

    def _family(self) -> Family:
        return Gaussian.family

    def _background(self) -> BackgroundFamily | None:
        asked = getattr(self, "background", None)
        if asked is None or isinstance(asked, bool | np.bool_):
            return BackgroundFamily() if asked else None
        return BackgroundFamily(check_real("background, if not True or None,", asked, strict=True))

    def _families(self) -> Families:
        return Families(self._family(), self._background() or Weights.family)

    def _fixed(self, K: int) -> Fixed | None:
        return as_fixed(
            getattr(self, "fixed", None), self._structure, K, self._matrices.rstrip("_")
        )

    def _check_options(self) -> None:
        super()._check_options()
        for option in self._batch_options():
            check_solver(option, self.solver, BATCH_METHODS)

    def _batch_options(self) -> list[str]:
        """Those in use that need a batch solver."""
        used = {
            "fixed": self._fixed(self.n_components),
            "background": self._background(),
            "constrained covariances": self._structure.is_constrained,
        }
        return [option for option in used if used[option]]

    def _plan(self, source: Source) -> Plan:
        options, d, fixed = self._resolved(), source.n_features, self._fixed(self.n_components)
        own = {"given": as_given(options, fixed, d), "fixed": fixed, "families": self._families()}
        presets = (*self._presets, "background") if self._background() else self._presets
        return Plan(as_config(options, d, presets=presets, **own))

    def _check_rows(self, data: Data, counts_weights_for: str | None = None) -> None:
        super()._check_rows(data, counts_weights_for)
        if self._structure.is_square and self._background():
            checks.check_volume(data.source, data.names)

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Any]:
        return {"background_weight_": 0.0, "background_bounds_": None} | mixture.attributes()

    def _attributes(self, result: FitResult, bound: float) -> dict[str, Any]:
        found, fixed = super()._attributes(result, bound), result.problem.config.fixed
        if fixed and fixed.weights.any():  # to the bit, which logarithms are not
            given = np.asarray(self._options()["weights_init"]) * (1 - found["background_weight_"])
            found["weights_"] = np.where(fixed.weights, given, found["weights_"])
        return found

    def _latent(self, log_weights: Array) -> Latent:
        if (bounds := getattr(self, "background_bounds_", None)) is None:
            return Weights(log_weights)
        box = as_finite("background_bounds_", bounds, (2, np.shape(self.means_)[1]))
        if not (box[0] < box[1]).all():
            raise ValueError("Each entry of background_bounds_[0] must be below the one of [1].")
        if (weight := check_real("background_weight_", self.background_weight_)) > 1:
            raise ValueError(f"background_weight_ must be at most 1; got {weight}.")
        return Background.of(normalised(log_weights), weight, BackgroundFamily(box=box))

    @classmethod
    def _built(cls, mixture: Mixture, **options: Any) -> Self:
        """A model with these parameters, as if it were fitted."""
        (K, d), found = mixture.means.shape, cls._parameters(mixture)
        options = {"covariance_type": mixture.structure.name} | options
        if found["background_bounds_"] is not None:
            options["background"] = True
        found |= {"n_features_in_": d, "converged_": True, "n_iter_": 0, "n_passes_": 0.0}
        found |= {"lower_bound_": -np.inf, "lower_bounds_": [], "prior_": None}
        return cls(n_components=K, **options)._adopt(found | {"resolution_": np.zeros(d)})

    def fit(
        self,
        X: Rows,
        y: object = None,
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> Self:
        """Fit the mixture. If that fails or is interrupted, the estimator is unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame, memory map, HDF5 or Zarr data set, or Dask array.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            An integer weight equals repeating the row, and zero equals removing it.
        labels : array-like of shape (n_samples,), optional
            The component that each row is known to come from, or -1 where that is unknown. The
            likelihood, and so ``lower_bound_``, then has only that component's term for the row.
            `predict` knows nothing of these labels.

        Returns
        -------
        self
        """
        if labels is not None:
            self._check_options()
            check_solver("labels", self.solver, BATCH_METHODS)
        return self._fit(X, sample_weight=sample_weight, labels=labels)

    def fit_predict(
        self,
        X: Rows,
        y: object = None,
        sample_weight: Rows | None = None,
        *,
        labels: Rows | None = None,
    ) -> Array:
        """Fit the mixture, and `predict` the same rows. The parameters are those of `fit`.

        Labelled rows keep their labels.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        if labels is None:  # which a subclass's fit may not take
            return self.fit(X, y, sample_weight).predict(X)
        self.fit(X, y, sample_weight, labels=labels)
        with self._threads() as n_threads:
            source = self._rows(X, n_threads, labels=labels)
            return source.relabelled(self._density().prediction_task(source, "labels"))

    def _n_parameters(self) -> int:
        """Those that a fit is free to choose."""
        mixture = self._view()
        return mixture.n_free_parameters(self._fixed(len(mixture.means)))

    def _criteria(self, X: Rows, sample_weight: Rows | None) -> dict[str, float]:
        with self._threads() as n_threads:
            mixture, source = self._in_use(), self._source(X, sample_weight, n_threads)
            found = criteria(mixture, self._n_parameters(), source)
            checks.check_weights_are_counts(source, "an information criterion")
        return found

    def bic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """The Bayesian information criterion. It charges for the free parameters alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        sample_weight : array-like of shape (n_samples,), optional
            Weights count as rows.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["bic"]

    def aic(self, X: Rows, sample_weight: Rows | None = None) -> float:
        """Akaike's information criterion. The parameters are those of `bic`.

        Returns
        -------
        float
            Lower is better.
        """
        return self._criteria(X, sample_weight)["aic"]
