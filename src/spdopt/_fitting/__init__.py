"""How a model is found. Begin with `fit_mixture` in `fit.py`."""
