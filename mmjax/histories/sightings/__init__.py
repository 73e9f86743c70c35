"""Which marks are seen, where there are more than two, or they have formulas, or some were not always sampled."""
