"""Hidden states: one forward algorithm, and all that a model on it gets from that."""
