"""Estimators that know no particular model."""
