"""R-style formulas to design matrices."""
