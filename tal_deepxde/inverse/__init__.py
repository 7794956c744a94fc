"""Fitting unknowns to observations: sensitivities, a trust region, multistart, and the covariance of the result."""
