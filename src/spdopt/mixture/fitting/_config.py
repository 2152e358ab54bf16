"""What a fit is asked to do, and which of its options combine."""

from dataclasses import dataclass, field

from ..._typing import Array, Seed
from ...solvers import SGD, Solver
from ..model import Fixed, MixturePrior, Part, Penalty, Structure
from ._given import Given
from ._tuning import BY_SOLVER, CHAINS, CONSTRAINED, TUNINGS, Tuning

SOLVERS = ("lbfgs", "cg", "trust-region", "sgd", "em")
INIT_METHODS = ("auto", "split", "kmeans", "k-means++", "random", "random_from_data")
PRIORS = ("auto", "pooled", "shrink")

#: The ways to fit: the solvers by name, SGD objects with "sgd", the other objects, and streams.
METHODS = (*SOLVERS, "a solver object", "partial_fit")
_BATCH = ("lbfgs", "cg", "trust-region", "em", "a solver object")
#: The ways to fit that go with each option. Whatever is not named here goes with all of them.
COMBINATIONS = {
    "missing='marginalize'": METHODS,
    "resolution": METHODS,
    "prior": METHODS,
    "sample_weight": METHODS,
    "search='thorough'": METHODS,
    "fixed": _BATCH,
    "labels": _BATCH,
    "background": _BATCH,
    "constrained covariances": _BATCH,
    "BayesianGaussianMixture": ("lbfgs", "cg", "em"),
    "FactorMixture": ("lbfgs", "cg", "em"),
    "GaussianHMM": ("lbfgs", "cg", "em"),
    "StudentMixture": ("lbfgs", "cg", "em"),
}


def check_combination(option: str, solver: str | Solver) -> None:
    """`solver` may also be "partial_fit"."""
    method = "sgd" if isinstance(solver, SGD) else solver
    method = method if isinstance(method, str) else "a solver object"
    if method not in COMBINATIONS[option]:
        named = method if method == "partial_fit" else f"solver={solver!r}"
        others = ", ".join(repr(each) for each in COMBINATIONS[option] if each in SOLVERS)
        raise ValueError(
            f"{named} does not support {option}. Use fit with a batch solver: one of {others}."
        )


@dataclass(frozen=True)
class BayesianPrior:
    """`BayesianGaussianMixture`'s checked priors. None leaves one to the fit."""

    stick_breaking: bool
    weight_concentration: float
    mean_precision: float | None
    degrees_of_freedom: float | None
    mean: Array | None
    covariance: Array | None


@dataclass(frozen=True)
class FitConfig:
    """An estimator's checked parameters, under the same names."""

    structure: Structure
    n_components: int
    reg_covar: float
    tol: float = 0.0
    #: Whether the fit may end sooner, once its gains are small beside its sampling error.
    auto_tol: bool = False
    max_iter: int = 0
    n_init: int = 1
    init_params: str = "auto"
    n_candidates: int | None = None
    solver: str | Solver = "lbfgs"
    search: str | None = "auto"
    resolution: str | Array | None = None
    prior: str | MixturePrior | BayesianPrior | Penalty | None = None
    random_state: Seed = None
    given: Given = field(default_factory=Given)
    fixed: Fixed | None = None
    #: What the model has beyond a Gaussian mixture.
    part: Part | None = None

    @property
    def tuning(self) -> Tuning:
        if self.search != "thorough" and self.part:
            return CHAINS if self.part.needs_order else BY_SOLVER
        constrained = self.structure.is_constrained and self.search == "auto"
        return CONSTRAINED if constrained else TUNINGS[self.search]

    @property
    def finds_its_scale(self) -> bool:
        """Whether it is a Bayesian fit whose prior on the covariances follows the clusters."""
        prior = self.prior
        return isinstance(prior, BayesianPrior) and prior.covariance is None and self.solver != "em"

    @property
    def follows_known_path(self) -> bool:
        """Those who give a start, or name a plain solver, expect that solver's own iterates."""
        return self.given.any or self.solver == "em" or isinstance(self.solver, Solver)
