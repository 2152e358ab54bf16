"""A model of every estimator and kind, for `store.py` to store and for the tests to ask again.

The stored files go by these names, so add to them, but do not change one.
"""

import numpy as np
import pandas as pd
from sklearn.base import clone

from spdopt import (
    BayesianGaussianMixture,
    FactorMixture,
    GaussianHMM,
    GaussianMixture,
    MixtureClassifier,
    MixtureImputer,
    MixturePrior,
    StudentMixture,
)

LENGTHS = [70, 50]


def drawn_rows():
    """Two groups with one factor each and heavy tails, in runs of fifteen rows."""
    rng, groups = np.random.default_rng(0), np.arange(120) // 15 % 2
    loadings = np.array([[2.0, 1, -1, 1], [1, -2, 1, 1]])[groups]
    deviations = rng.standard_normal((120, 1)) * loadings + rng.standard_normal((120, 4))
    deviations /= np.sqrt(rng.chisquare(6, (120, 1)) / 6)
    return deviations + np.outer(groups, [12, 6, 12, -9]), groups


def unfitted():
    marginalize = {"missing": "marginalize"}
    models = {
        "gaussian_background": GaussianMixture(2, background=True),
        "gaussian_background_density": GaussianMixture(2, covariance_type="diag", background=1e-7),
        "gaussian_labels": GaussianMixture(2),
        "gaussian_resolution": GaussianMixture(2, resolution="auto"),
        "gaussian_resolution_given": GaussianMixture(2, resolution=[0.5, 0, 0.5, 1]),
        "gaussian_shrink": GaussianMixture(2, prior="shrink", **marginalize),
        "gaussian_young_stream": GaussianMixture(2),
        "gaussian_young_stream_diag": GaussianMixture(2, covariance_type="diag", resolution="auto"),
        "bayesian": BayesianGaussianMixture(n_components=2, resolution="auto", **marginalize),
        "student": StudentMixture(2),
        "student_tied_df": StudentMixture(2, "tied", covariance_type="diag"),
        "student_given_df": StudentMixture(2, 4.0, covariance_type="tied", solver="em"),
        "student_constrained": StudentMixture(2, covariance_type="VEV"),
        "student_missing": StudentMixture(2, prior=MixturePrior(weight_count=2.0), **marginalize),
        "factors_pandas": FactorMixture(2, 1, shrinkage=0).set_output(transform="pandas"),
        "hmm_missing": GaussianHMM(2, "full", algorithm="map", **marginalize),
        "hmm_labels": GaussianHMM(2),
        "hmm_priors": GaussianHMM(
            2, transmat_prior=1 + np.eye(2), means_weight=0.1, covars_prior=0.5, solver="em"
        ),
        "classifier": MixtureClassifier(),
        "classifier_text": MixtureClassifier(2, "diag", prior=None, **marginalize),
        "classifier_bic": MixtureClassifier("bic", ["full", "spherical"], max_components=2),
        "imputer": MixtureImputer(2),
        "imputer_pandas": MixtureImputer(2, covariance_type="tied").set_output(transform="pandas"),
    }
    for kind in ("VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVI"):
        models[f"gaussian_{kind}"] = GaussianMixture(2, covariance_type=kind)
    for kind in ("tied", "tied-diag", "diag", "spherical"):
        models[f"factors_{kind}"] = FactorMixture(2, 2, kind)
    for kind in ("full", "tied", "diag", "spherical", "tied-diag", "VEV"):
        models[f"hmm_{kind}"] = GaussianHMM(2, kind)
    return {name: model.set_params(random_state=0) for name, model in models.items()}


def rows_for(model, X):
    frame, options = pd.DataFrame(X, columns=list("abcd")), model.get_params()
    if isinstance(model, GaussianMixture | BayesianGaussianMixture) and options["resolution"]:
        frame = frame.round()
    if isinstance(model, MixtureImputer) or options["missing"] == "marginalize":
        frame = frame.mask(np.arange(X.size).reshape(X.shape) % 7 == 3)
    return frame


def fit(name, model, X, groups):
    rows, arguments = rows_for(model, X), {}
    if "young_stream" in name:
        return model.partial_fit(rows[:20]).partial_fit(rows[20:30])
    if name.endswith("labels"):
        arguments["labels"] = np.where(np.arange(len(X)) % 4, -1, 1 - groups)
    if isinstance(model, GaussianHMM):
        arguments["lengths"] = LENGTHS
    if isinstance(model, MixtureClassifier):
        arguments["y"] = np.array(["ash", "elm"])[groups] if name.endswith("text") else 3 * groups
    return model.fit(rows, **arguments)


def assigned(fitted):
    """Models whose attributes were set by hand, with or without a fit before."""
    hmm = GaussianHMM(2, "diag", init_params="", random_state=0)
    hmm.startprob_, hmm.transmat_ = np.array([1.0, 0]), np.array([[0.9, 0.1], [0.2, 0.8]])
    hmm.means_, hmm.covars_ = np.outer([0, 1], [12.0, 6, 12, -9]), np.full((2, 4), 4.0)
    edited = fitted("hmm_full")
    edited.transmat_, edited.covars_ = np.array([[0.7, 0.3], [0.4, 0.6]]), 2 * edited.covars_
    classifier = fitted("classifier")
    classifier.class_prior_ = np.array([0.9, 0.1])
    return {"hmm_assigned": hmm, "hmm_edited": edited, "classifier_edited": classifier}


def fitted_models(X, groups):
    models = unfitted()

    def fitted(name):
        return fit(name, clone(models[name]), X, groups)

    return {name: fitted(name) for name in models} | assigned(fitted)


ATTRIBUTES = (
    "weights_ means_ covariances_ background_weight_ background_bounds_ resolution_ scales_ df_ "
    "loadings_ noise_covariances_ startprob_ transmat_ covars_ classes_ class_prior_ "
    "n_components_ converged_ n_iter_ lower_bound_ n_features_in_ feature_names_in_"
)
METHODS = "predict predict_proba predict_joint_log_proba score_components filter transform bic"


def answers(model, X):
    """Its attributes, and what it says of some rows of each group and of some between them."""
    rows = rows_for(model, np.r_[X[12:18], (X[:3] + X[15:18]) / 2])
    if not hasattr(model, "feature_names_in_"):
        rows = rows.to_numpy()
    found = {name: getattr(model, name) for name in ATTRIBUTES.split() if hasattr(model, name)}
    found |= {name: getattr(model, name)(rows) for name in METHODS.split() if hasattr(model, name)}
    if "transform" in found:
        found["container"] = type(found["transform"]).__name__
    if isinstance(model, GaussianHMM):
        found |= {"score": model.score(rows), "history": list(model.monitor_.history)}
    return {name: np.asarray(value).tolist() for name, value in found.items()}
