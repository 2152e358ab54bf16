"""What a model is: emissions and a latent part, and the objective that a fit minimises.

Begin with `mixture.py`, and then `emissions/base.py` and `latent/weights.py`.
"""
