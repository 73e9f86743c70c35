"""Density from detections at stations: spatial capture-recapture, with one flank or two."""
