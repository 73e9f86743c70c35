"""The model families, one a file, and the parts that they share."""
