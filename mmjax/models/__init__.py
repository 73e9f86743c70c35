"""The contract between the families and the engines."""
