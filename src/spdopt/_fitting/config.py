"""What a fit is asked to do."""

from dataclasses import dataclass, field, replace

from .._lazy import lazy
from .._models.covariance import Structure
from .._models.fixed import Fixed
from .._models.mixture import GAUSSIAN_MIXTURE, Families
from .._models.penalty import Penalty
from .._models.prior import MixturePrior
from .._rows import Source
from .._typing import Array, Seed
from ..solvers import Solver
from .given import Given
from .tuning import Tuning, tuned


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
    prior: str | MixturePrior | Penalty | None = None
    random_state: Seed = None
    given: Given = field(default_factory=Given)
    fixed: Fixed | None = None
    families: Families = GAUSSIAN_MIXTURE
    #: The names of the tunings that suit those.
    presets: tuple[str, ...] = ()

    @lazy
    def tuning(self) -> Tuning:
        if self.search == "thorough":
            return tuned(*self.presets, "thorough")
        if self.search and self.structure.is_constrained:
            return tuned("constraint", *self.presets)
        return tuned(*self.presets)

    @property
    def follows_known_path(self) -> bool:
        """Those who give a start, or name a plain solver, expect that solver's own iterates."""
        return self.given.any or self.solver == "em" or isinstance(self.solver, Solver)

    def as_gaussian(self) -> "FitConfig":
        return replace(self, families=GAUSSIAN_MIXTURE, presets=())

    def splits_pay(self, source: Source) -> bool:
        """With more parameters than rows, a trial mostly shows how well a fit memorises them."""
        d = source.n_features
        parameters = self.families.n_parameters(self.structure, self.n_components, d)
        return parameters <= source.mass.rows and d <= self.tuning.widest


def check_enough_rows(source: Source, n_components: int) -> None:
    if source.mass.rows < max(n_components, 2):
        raise ValueError(
            "Expected n_samples >= n_components, and at least 2, but got "
            f"n_components = {n_components}, n_samples = {source.mass.rows}."
        )
