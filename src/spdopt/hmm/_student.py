"""The estimator of a hidden Markov model whose emissions are Student's t."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from .._estimators.options import as_df, check_df
from .._models.emissions.student import Student, StudentFamily
from .._moved import pickled_from
from .._typing import Array, Seed
from ..mixture import StudentMixture
from ._base import HMMBase


@pickled_from("spdopt")
class StudentHMM(HMMBase[StudentMixture]):
    """A hidden Markov model with multivariate t emissions, for series with heavy tails or spikes.

    Gaussian states would spend one of their number on those. Its methods are `GaussianHMM`'s.

    Parameters
    ----------
    n_components : int
        The number of states.
    df : None, "tied" or float
        The degrees of freedom, as for `StudentMixture`.
    covariance_type, covars_prior, covars_weight, reg_covar
        As for `GaussianHMM`, but of the scales. With ``solver="em"``, `covars_prior` is 0 by
        default, and `reg_covar` is as with the others.
    params, init_params : str
        As for `GaussianHMM`, with "c" for ``scales_``. If the fit starts from those or holds
        them, it does the same with any ``df_``.
    startprob_prior, transmat_prior, means_prior, means_weight, algorithm, n_iter, tol, solver
        As for `GaussianHMM`.
    resolution, search, n_init, missing, random_state, verbose, n_threads, callback
        As for `GaussianHMM`.

    Attributes
    ----------
    scales_, df_ : ndarray
        As for `StudentMixture`.
    startprob_, transmat_, means_, monitor_, converged_, n_iter_, n_passes_, resolution_
        As for `GaussianHMM`.
    n_features_in_, feature_names_in_
        As for `GaussianHMM`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import StudentHMM
    >>> levels = np.tile([3, 6], 40).repeat(50)
    >>> X = (levels + np.random.default_rng(0).standard_t(2, len(levels)))[:, None]
    >>> model = StudentHMM(2, df="tied", random_state=0).fit(X)
    >>> model.means_.ravel().round(), model.df_.round()
    (array([3., 6.]), array([2., 2.]))
    """

    _kind, _matrices, _mixture_class = "StudentHMM", "scales_", StudentMixture
    _presets = ("tails", "chain")
    scales_: Array
    df_: Array

    def __init__(
        self,
        n_components: int = 1,
        df: float | str | None = None,
        *,
        covariance_type: str = "diag",
        startprob_prior: ArrayLike | None = None,
        transmat_prior: ArrayLike = 1.0,
        means_prior: ArrayLike = 0,
        means_weight: float = 0,
        covars_prior: ArrayLike | None = None,
        covars_weight: float = 1,
        algorithm: str = "viterbi",
        random_state: Seed = None,
        n_iter: int = 1000,
        tol: float = 1e-3,
        verbose: int = False,
        params: str = "stmc",
        init_params: str = "stmc",
        solver: str = "lbfgs",
        reg_covar: float | None = None,
        resolution: str | ArrayLike | None = None,
        search: str | None = "auto",
        n_init: int = 1,
        missing: str = "error",
        n_threads: int | None = None,
        callback: Callable[["StudentHMM"], object] | None = None,
    ) -> None:
        self.n_components = n_components
        self.df = df
        self.covariance_type = covariance_type
        self.startprob_prior = startprob_prior
        self.transmat_prior = transmat_prior
        self.means_prior = means_prior
        self.means_weight = means_weight
        self.covars_prior = covars_prior
        self.covars_weight = covars_weight
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_iter = n_iter
        self.tol = tol
        self.verbose = verbose
        self.params = params
        self.init_params = init_params
        self.solver = solver
        self.reg_covar = reg_covar
        self.resolution = resolution
        self.search = search
        self.n_init = n_init
        self.missing = missing
        self.n_threads = n_threads
        self.callback = callback

    def _check_options(self) -> None:
        super()._check_options()
        check_df(self.df)

    def _family(self) -> StudentFamily:
        if "c" not in self._given_letters() or "df_" not in vars(self):
            return StudentFamily(self.df)
        given = as_df("df_", self.df_, self.n_components)
        return StudentFamily(
            self.df, given, isinstance(self.df, str | None) and "c" not in self.params
        )

    def _emissions(self) -> Student:
        self._require("means_", "df_")
        df = as_df("df_", self.df_, self.n_components)
        return Student(self._ellipsoids(self._means()), df, StudentFamily(self.df))
