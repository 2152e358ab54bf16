"""Cluster tumours by two heavy-tailed measurements, with Gaussian and with Student components."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import adjusted_rand_score

import spdopt

tumours = load_breast_cancer(as_frame=True)
X = tumours.data[["worst perimeter", "concavity error"]]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained", sharey=True)
for ax, estimator in zip(axes, (spdopt.GaussianMixture, spdopt.StudentMixture), strict=True):
    model = estimator(2, random_state=0).fit(X)
    agreement = adjusted_rand_score(tumours.target, model.predict(X))
    print(f"{estimator.__name__}: BIC {model.bic(X):.0f}, adjusted Rand index {agreement:.2f}")
    spdopt.plot.mixture(model, X, ax=ax).set(
        title=f"{estimator.__name__}: agreement {agreement:.2f}"
    )
figure.savefig("heavy_tails.png", dpi=90)
