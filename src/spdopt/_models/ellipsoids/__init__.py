"""Each component's centre and covariance: their values, M-step and geometry."""
