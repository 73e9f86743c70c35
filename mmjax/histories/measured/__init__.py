"""Numeric covariates of the animal, such as length, which each row measures with a stated error or not at all."""
