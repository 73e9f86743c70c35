"""Simulating encounter histories."""
