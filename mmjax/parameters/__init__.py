"""From formulas and priors to the coordinates that an engine moves, and back to named rates."""
