"""One entry for each estimator. What it can do is read from its signatures."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from contract import references
from sklearn.base import ClassifierMixin

import spdopt
from spdopt.solvers import LBFGS

CONSTRAINED = ("VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV")
ALL_SOLVERS = ("lbfgs", "cg", "em", "trust-region", "sgd", LBFGS())
NO_CHAIN_PRIORS = {"startprob_prior": 1.0, "covars_prior": 0.0}

#: The values to try, for any estimator whose constructor or `fit` has that name. True stands for
#: a value that depends on the rows.
SHARED_OPTIONS = {
    "covariance_type": (*references.PLAIN, *references.PLAIN, *CONSTRAINED),
    "solver": ("cg", "em"),
    "init_params": ("split", "kmeans"),
    "search": (None, None, "thorough"),
    "n_init": (2,),
    "prior": ("auto", "pooled", "shrink"),
    "missing": ("marginalize",),
    "resolution": ("auto", 0.01),
    "background": (True,),
    "means_init": (True,),
    "fixed": (True,),
    "sample_weight": (True,),
    "labels": (True,),
    "lengths": (True,),
}


@dataclass(frozen=True)
class Estimator:
    cls: type
    #: Its reference. An estimator that wraps mixtures has neither.
    emissions: Callable | None = None
    latent: Callable | None = None
    #: The attributes that its predictions read, and that a user may assign.
    attributes: tuple[str, ...] = ()
    #: Values to try, beside or instead of the shared ones.
    own_options: dict = field(default_factory=dict)
    #: What every test passes, unless it says otherwise.
    usual: dict = field(default_factory=dict)
    #: What turns its own penalties off.
    unpenalised: dict = field(default_factory=dict)
    #: Values that its signature allows and it refuses, beyond the solvers that it lacks.
    refused: dict = field(default_factory=dict)
    #: Whether its EM step for the matrices is the textbook's. Others share only its fixed points.
    textbook_matrices: bool = True

    @property
    def name(self):
        return self.cls.__name__

    @cached_property
    def parameters(self):
        return inspect.signature(self.cls).parameters

    @cached_property
    def fit_parameters(self):
        return inspect.signature(self.cls.fit).parameters

    def has(self, name):
        """An option of the constructor or of `fit`, or a method."""
        if name in self.refused:
            return False
        is_method = callable(getattr(self.cls, name, None))
        return name in self.parameters or name in self.fit_parameters or is_method

    @cached_property
    def options(self):
        options = SHARED_OPTIONS | self.own_options
        return {name: values for name, values in options.items() if values and self.has(name)}

    @property
    def is_chain(self):
        return self.has("lengths")

    @property
    def is_classifier(self):
        return issubclass(self.cls, ClassifierMixin)

    @property
    def is_imputer(self):
        return not self.has("predict")

    @property
    def is_wrapper(self):
        return self.emissions is None

    @property
    def has_tails(self):
        return self.has("df")


ESTIMATORS = [
    Estimator(
        spdopt.GaussianMixture,
        references.gaussian,
        references.weights,
        ("weights_", "means_", "precisions_cholesky_"),
        {"solver": ALL_SOLVERS[1:]},
    ),
    Estimator(
        spdopt.BayesianGaussianMixture,
        references.posterior_gaussian,
        references.variational,
        ("means_", "precisions_cholesky_", "mean_precision_", "degrees_of_freedom_"),
        {
            "covariance_type": ("tied", "diag", "spherical"),
            "weight_concentration_prior_type": ("dirichlet_distribution",),
        },
    ),
    Estimator(
        spdopt.StudentMixture,
        references.student,
        references.weights,
        ("weights_", "means_", "scales_", "df_"),
        {"df": ("tied", 4.0)},
        textbook_matrices=False,
    ),
    Estimator(
        spdopt.FactorMixture,
        references.factors,
        references.weights,
        ("weights_", "means_", "loadings_", "noise_covariances_"),
        {"covariance_type": ("tied-diag", "diag", "spherical"), "shrinkage": (0.0, 1.0)},
        usual={"n_factors": 1},
        unpenalised={"shrinkage": 0.0},
        refused={"missing": "marginalize"},
        textbook_matrices=False,
    ),
    Estimator(
        spdopt.GaussianHMM,
        references.gaussian_states,
        references.chain,
        ("startprob_", "transmat_", "means_", "covars_"),
        {"init_params": (), "algorithm": ("map",)},
        unpenalised=NO_CHAIN_PRIORS,
    ),
    Estimator(
        spdopt.StudentHMM,
        references.student,
        references.chain,
        ("startprob_", "transmat_", "means_", "scales_", "df_"),
        {"init_params": (), "algorithm": ("map",), "df": ("tied", 4.0)},
        unpenalised=NO_CHAIN_PRIORS,
        textbook_matrices=False,
    ),
    Estimator(
        spdopt.MixtureClassifier,
        attributes=("class_prior_",),
        own_options={"n_components": (2, "bic"), "prior": (None,)},
        usual={"n_components": 1, "max_components": 2},
    ),
    Estimator(spdopt.MixtureImputer, own_options={"search": ("auto",)}),
]
MODELS = [each for each in ESTIMATORS if not each.is_wrapper]
CLASSIFIERS = [each for each in ESTIMATORS if each.is_classifier]


def entry_of(model):
    return next(each for each in ESTIMATORS if type(model) is each.cls)


def having(*names):
    return [each for each in ESTIMATORS if all(map(each.has, names))]


def reference(model):
    entry = entry_of(model)
    return references.Reference(entry.emissions(model), entry.latent(model))
