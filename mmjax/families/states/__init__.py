"""Models that are definitions on hidden states: multi-state, the robust design, and the user's own."""
