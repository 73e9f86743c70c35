"""The families, each in a room of its own. `listing` is the one list of them."""
