"""Pinilla-Ramos et al. (2023): the model, its regression, and what they derive from it."""
