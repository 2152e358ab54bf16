"""The estimator of a hidden Markov model with Gaussian emissions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._models.emissions.gaussian import Gaussian
from .._models.mixture import Mixture
from .._moved import pickled_from
from .._typing import Array, Seed
from .._validation import check_option, check_real
from ..mixture import GaussianMixture
from ._base import HMMBase
from ._hmmlearn import as_stack


@pickled_from("spdopt")
class GaussianHMM(HMMBase[GaussianMixture]):
    """A hidden Markov model with Gaussian emissions: a drop-in for hmmlearn's that converges.

    Its methods take the rows of one sequence, or of several one after the other with their
    `lengths`.

    Parameters
    ----------
    n_components : int
        The number of states.
    covariance_type : str
        "diag", "full", "tied", "spherical", or any other that `GaussianMixture` has.
    min_covar, implementation
        They have no effect: `reg_covar` bounds the variances, and no recursion underflows.
    startprob_prior, transmat_prior : float or array-like
        The parameters of Dirichlet priors; 1 is none. By default the first is worth one sequence;
        or with ``solver="em"``, it is 1.
    means_prior : float or array-like
    means_weight : float
        The centre of a normal prior on the means, and the rows that it is worth.
    covars_prior : float or array-like, optional
        Added to each state's scatter. By default a weak prior follows the data's scale, and fades
        as the rows grow; 0 turns it off. With ``solver="em"`` the default is hmmlearn's 0.01.
    covars_weight : float
        What it exceeds 1 by, or ``n_features`` for a full matrix, is added to each state's rows.
    algorithm : {"viterbi", "map"}
        For `decode` and `predict`: the likeliest path, or each row's likeliest state.
    n_iter : int
        The most iterations on all rows. The start and the search come before them.
    tol : float
        The fit has converged when an iteration gains less than this in total log-likelihood, and
        the solver expects less than this from going on.
    params, init_params : str
        What the fit changes, and what it finds a start for: "s" for ``startprob_``, "t" for
        ``transmat_``, "m" for ``means_`` and "c" for ``covars_``. Whatever `init_params` leaves
        out starts from the attribute, if that is set. Zeros in the first two stay zero.
    solver : {"lbfgs", "cg", "em"}
        "em" gives hmmlearn's iterates from the same start.
    reg_covar : float, optional
        Added to the diagonal of each covariance. By default 1e-6, times the least variance of a
        column if that is below 1; or with ``solver="em"``, 0.
    resolution : "auto", float or array-like of shape (n_features,), optional
        As for `GaussianMixture`. None means "auto", unless the solver is "em". 0 turns it off.
    search, n_init, missing, random_state, verbose, n_threads, callback
        As for `GaussianMixture`. There is no search if a start or a prior tells the states apart.

    Attributes
    ----------
    startprob_ : ndarray of shape (n_components,)
    transmat_ : ndarray of shape (n_components, n_components)
    means_ : ndarray of shape (n_components, n_features)
        Unless something tells the states apart, they are sorted by the first column's mean.
    covars_ : ndarray of shape (n_components, n_features, n_features)
        You may assign it in this shape, or in that of `GaussianMixture`'s ``covariances_``.
    monitor_ : object
        It has ``converged``, ``iter`` and ``history``. That ends with the training rows' `score`,
        and unless the solver is "em", its steps are the gains in the penalised likelihood.
    converged_, n_iter_, n_passes_, resolution_, n_features_in_, feature_names_in_
        As for `GaussianMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import GaussianHMM
    >>> X = np.random.default_rng(0).normal(np.tile([0, 5], 10).repeat(50))[:, None]
    >>> GaussianHMM(2, random_state=0).fit(X).transmat_.round(2)
    array([[0.98, 0.02],
           [0.02, 0.98]])
    """

    _kind, _matrices, _mixture_class = "GaussianHMM", "_covars_", GaussianMixture
    _covars_: Array

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        min_covar: float = 1e-3,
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
        implementation: str = "log",
        *,
        solver: str = "lbfgs",
        reg_covar: float | None = None,
        resolution: str | ArrayLike | None = None,
        search: str | None = "auto",
        n_init: int = 1,
        missing: str = "error",
        n_threads: int | None = None,
        callback: Callable[["GaussianHMM"], object] | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.min_covar = min_covar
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
        self.implementation = implementation
        self.solver = solver
        self.reg_covar = reg_covar
        self.resolution = resolution
        self.search = search
        self.n_init = n_init
        self.missing = missing
        self.n_threads = n_threads
        self.callback = callback

    @property
    def covars_(self) -> Array:
        if "_covars_" not in vars(self):
            raise AttributeError("This GaussianHMM has no covars_ yet.")
        structure, K = self._structure, self.n_components
        if structure.is_square and not structure.tied:
            return self._covars_
        d = getattr(self, "n_features", None)
        stack = structure.dense(as_stack("covars_", self._covars_, structure, K, d))
        return stack.repeat(K // len(stack), axis=0)

    @covars_.setter
    def covars_(self, covars: ArrayLike) -> None:
        as_stack("covars_", covars, self._structure, self.n_components)
        self._covars_ = np.array(covars, float)

    @property
    def _is_theirs(self) -> bool:
        return self.solver == "em"

    def _check_options(self) -> None:
        super()._check_options()
        check_real("min_covar", self.min_covar)
        check_option("implementation", self.implementation, ("log", "scaling"))

    def _emissions(self) -> Gaussian:
        return Gaussian(self._ellipsoids(self._means()))

    @classmethod
    def _parameters(cls, mixture: Mixture) -> dict[str, Any]:
        covars = mixture.structure.square_factors(mixture.factors)
        own = {
            "means_": mixture.means.copy(),
            "_covars_": covars[0] if mixture.structure.tied else covars,
        }
        return mixture.latent.attributes() | own
