"""Record what a release offers and stores: python tests/release/store.py FOLDER.

Run it once for each release, with that release installed. Never run it again for an old one.
Then run `pairs.py` on the same folder.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import estimators
import numpy as np
import pandas as pd
from surface import public_objects, surface

import spdopt
from spdopt import GaussianMixture, MixturePrior, manifolds, problems, solvers

KINDS = ("full", "tied", "diag", "spherical", "tied-diag", "tied-spherical")


def mixtures(X):
    models = {kind: GaussianMixture(2, covariance_type=kind, random_state=0) for kind in KINDS}
    models["prior"] = GaussianMixture(
        2, prior=MixturePrior(weight_count=2.0), solver=solvers.LBFGS(9), random_state=0
    )
    models["pooled"] = GaussianMixture(2, prior="pooled", search="thorough", random_state=0)
    for model in models.values():
        model.fit(X)
    stream = GaussianMixture(2, prior="auto", solver=solvers.SGD(16), random_state=0)
    return models | {"stream": stream.partial_fit(X[:60]).partial_fit(X[60:90])}


def other_mixtures(frame, holed):
    """Those that follow no stream."""
    models = {
        f"bayesian_{kind}": spdopt.BayesianGaussianMixture(n_components=4, covariance_type=kind)
        for kind in KINDS[:4]
    }
    models["bayesian_em"] = spdopt.BayesianGaussianMixture(
        n_components=3, solver="em", weight_concentration_prior_type="dirichlet_distribution"
    )
    models["fixed"] = GaussianMixture(
        2, means_init=frame[:2].values, fixed={"means": [True, False]}
    )
    models["missing"] = GaussianMixture(2, missing="marginalize")
    for name, model in models.items():
        rows = holed if name == "missing" else frame
        yield name, model.set_params(random_state=0).fit(rows)


def used_problems(X, labels):
    """Each has been evaluated, so that whatever it remembers is stored too."""
    C, A = np.cov(X.T), np.eye(3) + 1
    found = {
        "LogDet": problems.LogDet(C),
        "Lyapunov": problems.Lyapunov(A, C),
        "WeightedLeastSquares": problems.WeightedLeastSquares(A, C),
        "TraceRegression": problems.TraceRegression(X[:9], X[:9, 0] ** 2),
        "GeometricMetricLearning": problems.GeometricMetricLearning(A, C, 0.5),
        "LogisticMetricLearning": problems.LogisticMetricLearning(X[:9], labels[:9], 1.0, 0.1),
        "MixtureLikelihood": problems.MixtureLikelihood(X, 2, prior="auto", random_state=0),
    }
    for form in ("precision", "unaugmented"):
        found[form] = problems.MixtureLikelihood(X, 2, form, reg_covar=0.01, random_state=0)
    return {name: (problem, problem.cost(problem.x0)) for name, problem in found.items()}


def store_estimators(folder):
    folder.mkdir()
    X, groups = estimators.drawn_rows()
    np.savez(folder / "rows.npz", X=X, groups=groups)
    models = estimators.fitted_models(X, groups)
    others = {
        "unfitted": estimators.unfitted(),
        "monitor": models["hmm_full"].monitor_,
        "selection": spdopt.select_n_components(
            X, 3, covariance_type=["full", "diag"], family="student", random_state=0
        ),
    }
    for name, value in (models | others).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    for name, model in models.items():
        if hasattr(model, "save"):
            model.save(folder / f"{name}.npz")
    lines = (f'"{name}": {json.dumps(estimators.answers(m, X))}' for name, m in models.items())
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(folder):
    folder.mkdir()

    def store(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))

    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    store("names", {name: v for name, v in public_objects() if not inspect.ismodule(v)})

    X, labels, truth = spdopt.datasets.make_mixture(
        120, 3, 2, separation=1.5, random_state=0, return_parameters=True
    )
    frame, answers = pd.DataFrame(X, columns=["a", "b", "c"]), {"X": X, "labels": labels}
    for name, model in mixtures(frame).items():
        store(f"mixture_{name}", model)
        model.save(folder / f"mixture_{name}.npz")
        answers[f"{name} scores"] = model.score_samples(frame)
        answers[f"{name} probabilities"] = model.predict_proba(frame)
        answers[f"{name} continued"] = model.partial_fit(frame[90:]).means_
    holed = frame.mask(np.random.default_rng(0).random(X.shape) < 0.15)
    answers["holed"], answers["far"] = holed.values, np.r_[X, 3 * X, X / 3]
    for name, model in other_mixtures(frame, holed):
        store(f"mixture_{name}", model)
        model.save(folder / f"mixture_{name}.npz")
        far = pd.DataFrame(answers["far"], columns=frame.columns)
        answers[f"{name} components"] = model.score_components(far)
    imputer = spdopt.MixtureImputer(2, random_state=0).fit(holed)
    store("imputer", imputer)
    answers["imputed"] = imputer.transform(holed)
    store("conditional", imputer.mixture_.condition("a", 1.0))
    answers["conditional"] = imputer.mixture_.condition("a", 1.0).score_samples(frame[["b", "c"]])
    answers["matrices"] = np.array([np.cov(part.T) for part in np.split(X, 6)])
    tangent = spdopt.TangentSpace().fit(answers["matrices"])
    store("tangent", tangent)
    answers["tangent"] = tangent.transform(answers["matrices"])
    store("unfitted_others", [spdopt.MixtureImputer(2), spdopt.BayesianGaussianMixture()])
    store("unfitted", GaussianMixture(2, solver=solvers.TrustRegion(0.5), random_state=0))

    learner = spdopt.MetricLearner().fit(X, labels)
    store("learner", learner)
    answers["learnt"] = learner.transform(X)
    store("selection", spdopt.select_n_components(X, 3, random_state=0))
    problem = problems.LogDet(np.cov(X.T))
    store("result", spdopt.minimize(problem))
    store("reports", (spdopt.check_gradient(problem), spdopt.hessian_spectrum(problem), truth))
    store("problems", used_problems(X, labels))
    store("solvers", [solver() for solver in solvers.Solver.__subclasses__()])

    spaces = [
        manifolds.SPD(3, mapping=None, stack=2),
        manifolds.SPD(3, "bures-wasserstein"),
        manifolds.Correlation(3),
        manifolds.Elliptope(3, 2),
        manifolds.Grassmann(4, 2),
        manifolds.Product(manifolds.Euclidean(2), manifolds.Stiefel(3, 2)),
    ]
    vectors = [(space, x, space.random_tangent(x, 1)) for space in spaces
               for x in [space.random_point(0)]]  # fmt: skip
    store("manifolds", [(space, x, u, space.retraction(x, u)) for space, x, u in vectors])
    np.savez(folder / "answers.npz", **answers)
    store_estimators(folder / "estimators")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
