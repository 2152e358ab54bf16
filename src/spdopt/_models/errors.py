"""The one signal of degeneracy. A trial, start or restart that raises it is given up."""


class DegenerateError(ValueError):
    """A covariance became singular, and nothing regularises it."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(
            message
            or "Fitting the mixture model failed because some components have ill-defined "
            "empirical covariance (for instance caused by singleton or collapsed samples). Use "
            "fewer components, a positive reg_covar, or a prior."
        )
