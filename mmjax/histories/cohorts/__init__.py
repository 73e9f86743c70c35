"""What the families share that follow each animal from its first capture."""
