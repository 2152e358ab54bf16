"""Calm and turbulent times in the growth of the US economy. The data come with statsmodels."""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

import spdopt

economy = macrodata.load_pandas().data
years = pd.Index(economy["year"] + (economy["quarter"] - 1) / 4, name="year")
growth = pd.DataFrame({"growth, % a quarter": 100 * np.diff(np.log(economy["realgdp"]))}, years[1:])
model = spdopt.GaussianHMM(2, random_state=0).fit(growth)
print(
    "deviations:", model.covars_.ravel() ** 0.5, "chances of staying:", model.transmat_.diagonal()
)
ax = spdopt.plot.states(model, growth)
ax.figure.set_size_inches(9, 3.2)
ax.figure.savefig("regimes.png", dpi=90)
