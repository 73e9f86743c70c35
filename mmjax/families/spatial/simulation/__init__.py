"""Simulated populations and surveys."""
