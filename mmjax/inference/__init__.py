"""The verbs that turn a model and data into a result."""
