"""From a survey and its detections to the arrays of the likelihood, on the host."""
