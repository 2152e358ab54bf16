"""The tuned numbers of starts, moves and solvers. ``python -m bench design`` measures what a change
does. A model's first values and longest steps stand beside that model.

The *chance gain* is the unit of log-likelihood here. It is what one component gains by fitting the
luck of the rows: half its number of parameters, divided by the number of rows.
"""

from dataclasses import dataclass
from functools import cache
from math import inf
from typing import Any


@dataclass(frozen=True)
class Tuning:
    # Samples. Larger ones show finer structure, and make starts and moves dearer.
    least_rows: int = 8192
    #: Rows for each component.
    component_rows: int = 400
    #: Rows for each parameter.
    parameter_rows: int = 5
    #: The share of that sample which k-means and growth use.
    start_share: float = 0.3
    #: Rows. A k-means cell with fewer may be part of a rare cluster, and so many may be outliers.
    cell_rows: int = 8
    #: Rows for each centre among which k-means++ picks, at least. More miss fewer clusters.
    seeding_rows: int = 8
    #: Rows this many times as far from the centres as the sample's are rare, and join every
    #: sample. A lower number finds nearer rare clusters, and takes more tails for them.
    rare_distance: float = 2.0
    #: Each sample of the final ascent over the one before. More draws less, and iterates more.
    stage_growth: int = 4

    # Starts.
    #: Cells' deviation over that of the components which stand for them. More is nearer k-means.
    kmeans_sharpness: float = 1e3
    #: The unit of gain for k-means, as a share of one cell's sum of squares. Less moves longer.
    kmeans_gain: float = 0.2
    #: Up to so many components, k-means leaves moves to a search with untied covariances.
    few_components: int = 8
    #: The widest column over the median one, from which standardised columns are tried too.
    unlike_scales: float = 3.0
    #: The share of components that a round of growth adds. Less is slower, and little better.
    growth_share: float = 0.5
    #: Where outliers are expected, a start is made without each of these shares of the rows that
    #: are farthest from their neighbours.
    trimming: tuple[float, ...] = ()
    #: Whether the search must not see gross outliers, as it would give them components.
    hides_outliers: bool = False
    #: Whether the rows are a series. An outlier is then also far from the rows on either side.
    in_order: bool = False
    #: The neighbours are the nearest in each of so many groups, of so many rows for each component.
    neighbours: int = 4
    neighbour_rows: int = 48
    #: Rows this many times as far from those as any that such a start keeps are gross outliers.
    outlier_distance: float = 3.0
    #: Steps that factors take beside diagonal noise, before that becomes a full matrix.
    diagonal_steps: int = 6
    #: The most columns with which starts are compared and components split. Beyond, a trial costs
    #: several whole fits, and mostly shows how well a model memorises its rows.
    widest: int = 256

    # Trial fits, by EM with momentum.
    #: The most steps before a trial is judged. More make each verdict surer and dearer.
    trial_steps: int = 30
    #: The same, before the next components are added or removed.
    interim_steps: int = 6
    #: Chance gains. A trial ends when its steps gain less.
    trial_tol: float = 0.02
    #: Steps over which that gain is averaged. More end fewer trials early, and each one later.
    trial_window: int = 3
    #: Log density below a row's best, from which a trial may ignore a component. At 10, that
    #: changes a score by about 1e-5.
    trial_depth: float = 10.0

    # Moves.
    #: Chance gains that a move must bring. Less climbs further, by more moves.
    margin: float = 0.1
    #: The same in log-likelihood for each row of an average component, less a chance gain. Less
    #: also trades the values of a rounded column, or one clustering, for the shape of some tails.
    row_margin: float = 0.075
    #: The share of components that are moved at first. Each failure halves it.
    move_share: float = 0.25
    #: An exchange is tried if its price is under this many times its gain, both before any refit.
    hope: float = 10.0
    #: The same for k-means, whose prices a refit changes less.
    kmeans_hope: float = 1.5
    #: A centre is spare if losing it costs less than this share of deleting the median one.
    #: k-means tries no exchange without one.
    kmeans_spare_share: float = 0.3
    #: Chance gains taken off a split's. At 2, the rest is what new rows would gain (Akaike).
    optimism: float = 2.0
    #: Single moves that fail in a row before a schedule ends.
    patience: int = 2
    #: The budget of a schedule, in passes over the sample; and so many more for each component.
    passes: int = 40
    component_passes: int = 2
    #: Further starts that are searched from, and merged with the best so far.
    fresh_starts: int = 0
    #: Of those, how many in a row may bring nothing.
    idle_starts: int = 4
    #: Pairs that are priced for a merge, for each component.
    merge_pairs: int = 2

    # The trial split of one component.
    #: Rows; or two for each parameter of all but a sphere. More tell smaller gains from chance.
    split_rows: int = 256
    #: Rows with the parent's covariance, which keep a child of few rows from degenerating.
    split_anchor: float = 2.0
    #: Steps of EM from each start, and then from the best.
    split_first_steps: int = 2
    split_last_steps: int = 4
    #: Children's first deviation over the parent's. Less makes their first step a cleaner cut.
    split_narrowing: float = 0.5
    #: The same for the outer one of two nested children; the inner has its reciprocal.
    split_nesting: float = 1.3
    #: Steps of power iteration for a direction.
    split_power_steps: int = 8
    #: The share of the mean eigenvalue that it subtracts. More is faster, and less sure.
    split_power_shift: float = 0.7

    # The solver's choice between its own step and EM's, and its end.
    #: EM's step is taken while it changes some parameter by more than this share.
    em_far: float = 0.25
    #: It is also taken while it shrinks the squared gradient by this factor.
    em_fast: float = 0.1
    #: Steps of EM that come first, from which the solver learns its first curvature.
    em_first_steps: int = 2
    #: Along a flat ridge this many times EM's next gain may remain. More stops later, and surer.
    flatness: float = 1000.0
    #: The solver's own steps, after which it would have noticed such a ridge.
    explored_steps: int = 20
    #: Where a pass costs less than the Python around it, compiled EM takes up to so many steps
    #: first. More is faster on tiny data, but L-BFGS needs fewer steps along a ridge.
    momentum_steps: int = 300

    # tol="auto". It is `precise_tol` while that is cheap, and then follows the sampling error.
    precise_tol: float = 1e-6
    #: Iterations that are cheap, up to so many multiply-adds. More are precise on larger problems.
    cheap_steps: int = 24
    cheap_steps_work: float = 1e9
    #: Multiply-adds, of about a second, beyond which trials are only as long as `interim_steps`.
    cheap_work: float = 2e10
    #: Passes after which a search that is not cheap tries only moves that gain before any refit.
    hope_passes: int = 10
    #: The share of the sampling error that an iteration must then gain. Less polishes noise longer.
    error_share: float = 0.005

    # SGD and streams.
    #: Rows of a minibatch. Fewer spend the time on updates, and more take too few steps.
    sgd_batch: int = 128
    #: Parameters for each row of a minibatch, where that makes it larger.
    sgd_batch_parameters: int = 16
    #: Iterations of the default schedule; and the least and most steps of each.
    sgd_rounds: int = 20
    sgd_round_steps: tuple[int, int] = (200, 2000)
    #: Log-likelihood a row. SGD has converged if an EM step then promises less.
    sgd_tol: float = 1e-3
    #: The most of a covariance that one step may forget. More is faster, and nearer singular.
    sgd_forgetting: float = 0.9
    #: Draws of one row in an epoch. Larger weights would take time, and add no information.
    sgd_most_draws: int = 64
    #: Steps for each component, after which a stream's step has halved. More forget the start.
    stream_steps: int = 20
    #: The share of a sample that a stream must have brought before its start is final.
    stream_share: float = 0.125

    # Priors that follow from the data.
    #: The rows of prior="pooled" for a covariance and for a weight, as shares of an average
    #: component's. More finds equal clusters more surely, and blurs unequal ones.
    pooled_covariance_share: float = 0.1
    pooled_weight_share: float = 0.07
    #: Steps from the mean covariance towards the harmonic mean. More protect narrow clusters from a
    #: diffuse one, and weaken the prior where some component has next to no width.
    pooling_steps: int = 3
    #: The rows of prior="shrink", for each column. More steadies small components, and blurs them.
    shrink_rows: float = 3.0
    #: They fade in a table with more rows than this for each parameter.
    shrink_parameter_rows: float = 4.0
    #: Times columns over rows, squared: the share of the variances that it adds. More widens
    #: intervals, and blurs exact relations.
    shrink_diagonal: float = 0.5
    #: What it adds of the clusters' scatter, scaled to their width. More covers their tails.
    shrink_between: float = 0.4
    #: For each column: the rows that pull the full noise covariance of a factor model towards its
    #: diagonal. More blurs exact relations.
    noise_rows: float = 0.1
    #: The least rows of the Bayesian default for a covariance, for each column. The same holds.
    bayesian_rows: float = 2.0
    #: The most rows that the Bayesian default's mean is worth. Fewer make a component dearer.
    mean_rows: float = 0.01
    #: The Bayesian default is stronger where clusters are alike: up to this share of a cluster's
    #: rows, while that costs them at most so much log-likelihood a row. More keeps a cluster with
    #: heavy tails in one component, and fits its density less well.
    alike_share: float = 0.3
    alike_cost: float = 0.04
    #: The share of the entropy of their rows that is a penalty on components while those clusters
    #: are counted. ICL takes all of it; less tells closer clusters apart.
    overlap_penalty: float = 0.5


#: Any model but a Gaussian mixture takes the solver's steps, which go further than EM's.
_BY_SOLVER = {"trial_steps": 12, "interim_steps": 3, "trial_window": 2, "row_margin": 0.0}
#: What some kinds of fit change. They combine, and a later one prevails.
PRESETS: dict[str, dict[str, Any]] = {
    # Moves are priced as if each covariance were free, so more of them must be tried.
    "constraint": {"patience": 4, "passes": 120, "row_margin": 0.0},
    "general": _BY_SOLVER,
    "tails": _BY_SOLVER | {"trimming": (0.15, 0.0), "hides_outliers": True},
    "background": _BY_SOLVER | {"trimming": (0.2, 0.7, 0.0), "hides_outliers": False},
    # Prices miss what a split gains by its transitions, so more moves must be tried.
    "chain": _BY_SOLVER
    | {"least_rows": 16384, "trial_steps": 20, "in_order": True}
    | {"patience": 4, "passes": 120, "merge_pairs": 4},
    "thorough": {"least_rows": 24576, "component_rows": 1200, "parameter_rows": 15}
    | {"trial_steps": 90, "passes": 120, "component_passes": 6, "patience": 6, "fresh_starts": 20}
    | {"hope": inf, "optimism": 0.0, "row_margin": 0.0}
    | {"cheap_steps_work": inf, "cheap_work": inf},
}


@cache
def tuned(*presets: str) -> Tuning:
    return Tuning(**{name: value for each in presets for name, value in PRESETS[each].items()})
