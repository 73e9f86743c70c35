"""Open populations."""
