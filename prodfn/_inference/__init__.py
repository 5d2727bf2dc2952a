"""Uncertainty: clustered covariances, tests and the bootstrap."""
