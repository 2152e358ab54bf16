"""Tyler's robust scatter estimate as a cost of your own, checked and solved. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np

import spdopt

rng = np.random.default_rng(0)
shape = np.diag([16.0, 4, 1, 1 / 4, 1 / 16])
rows = rng.standard_normal((2000, 5)) @ shape**0.5 / rng.standard_normal((2000, 1))  # Cauchy
n, d = rows.shape


def cost(precision):
    """The likelihood ignores the scale; the last term pins the determinant to 1."""
    lengths = np.sum(rows @ precision * rows, axis=1)
    log_det = np.linalg.slogdet(precision)[1]
    value = d * np.log(lengths).mean() - log_det + log_det**2 / 2
    return value, d / n * (rows.T / lengths) @ rows + (log_det - 1) * np.linalg.inv(precision)


check = spdopt.check_gradient(cost, spdopt.manifolds.SPD(d).random_point(0), jac=True)
methods = ("lbfgs", "cg", "steepest-descent", "trust-region")
results = {method: spdopt.minimize(cost, np.eye(d), jac=True, method=method) for method in methods}

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
spdopt.plot.derivative_check(check, ax=left)
spdopt.plot.convergence(results, x="nfev", ax=right)
figure.savefig("own_cost.png", dpi=90)
print("gradient is right:", check.passed, "- solved:", results["lbfgs"].success)
print("true scatter:", np.diag(shape))
print("estimate:    ", np.diag(np.linalg.inv(results["lbfgs"].x)).round(3))
