"""The only use of private names in this suite."""

from copy import copy

import numpy as np
from contract.estimators import entry_of

from spdopt import BayesianGaussianMixture
from spdopt._rows import as_source
from spdopt.mixture.fitting import BayesianProblem, MixtureProblem
from spdopt.mixture.markov import ChainProblem


def objective_at(model, table):
    """The cost that a fit minimises on these rows, and its iterate at the fitted model."""
    model, rng = copy(model), np.random.default_rng(model.random_state)
    if entry_of(model).is_chain:
        source = model._sequences(table.X, table.lengths, 1, table.labels)
        problem = ChainProblem(source, model.set_params(init_params="")._config(source), rng)
        mixture = problem.admitted(model._states())
    else:
        model.warm_start = True  # which keeps a variational fit's prior
        if getattr(model, "prior_", None):
            model.prior = model.prior_
        sides = table.sample_weight, 1, model._allow_nan, table.labels, model.n_components
        source = as_source(table.X, *sides)
        source.look_for_missing()
        kind = MixtureProblem
        if isinstance(model, BayesianGaussianMixture):  # whose iterate holds the shares of rows
            counts = model.mean_precision_ - model.mean_precision_prior_
            kind, model.weights_ = BayesianProblem, counts / counts.sum()
        problem, mixture = kind(source, model._config(source.n_features), rng), model._mixture()
        if hasattr(model, "loadings_"):  # whose penalty depends on the number of rows
            mixture = problem.part.resumed(mixture)
    objective = problem.objective()
    return objective, objective.at(mixture)
