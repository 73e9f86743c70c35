"""The moves, as pure functions that run on the device."""
