"""Detections at stations whose places are known: the log, the stations, their effort and the habitat."""
