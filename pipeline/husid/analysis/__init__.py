"""Residuals, correlations, ranking and the Monte Carlo study."""
