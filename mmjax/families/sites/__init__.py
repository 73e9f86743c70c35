"""Abundance across sites."""
