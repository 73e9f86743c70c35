"""Simulated data, and studies of many data sets."""
