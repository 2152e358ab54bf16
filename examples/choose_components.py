"""Choose the components and their type by BIC, and draw the result. Needs matplotlib."""

import matplotlib.pyplot as plt

import spdopt

X, _ = spdopt.datasets.make_mixture(20_000, 2, 4, separation=0.8, random_state=3)
types = ["full", "tied", "diag"]
result = spdopt.select_n_components(X, 10, covariance_type=types, random_state=0)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
spdopt.plot.selection(result, ax=left)
spdopt.plot.mixture(result.model, X, ax=right)
figure.savefig("choose_components.png", dpi=90)
print(f"BIC chooses {result.model.n_components} components; see choose_components.png")
