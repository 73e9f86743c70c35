"""Fitting a set of models, weighing them, and averaging over them."""
