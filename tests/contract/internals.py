"""The only use of private names in this suite."""

from copy import copy

from contract.estimators import entry_of

from spdopt import BayesianGaussianMixture
from spdopt._models.mixture import Mixture


def objective_at(model, table):
    """The cost that a fit minimises on these rows, and its iterate at the fitted model."""
    model = copy(model)
    if entry_of(model).is_chain:
        model.init_params = ""
    else:
        model.warm_start = True  # which keeps a variational fit's prior
    if getattr(model, "prior_", None):
        model.prior = model.prior_
    if isinstance(model, BayesianGaussianMixture):  # whose iterate holds the shares of rows
        counts = model.mean_precision_ - model.mean_precision_prior_
        model.weights_ = counts / counts.sum()
    sides = {name: getattr(table, name) for name in ("sample_weight", "labels", "lengths")}
    source = model._rows(table.X, 1, **sides)
    source.look_for_missing()
    objective = model._plan(source).problem(source, model.random_state).objective()
    fitted = model._origin().mixture
    mixture = objective.families.project(fitted, source)
    if getattr(model, "background", None):  # to which a new start would give more weight
        mixture = Mixture(mixture.emissions, fitted.latent)
    return objective, objective.at(mixture)
