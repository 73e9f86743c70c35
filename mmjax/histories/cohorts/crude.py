"""Counts of releases and returns, and the crude rates that they give."""

import numpy as np

from mmjax.data.histories.histories import Histories, first_occasion, last_occasion, times_seen


def crude_rates(data: Histories) -> dict[str, float]:
    """Starting values for maximum likelihood. p is the share seen of those known to be alive (Manly and
    Parr 1968), and phi follows from the share of releases that were seen again.
    """
    first, last, detections = first_occasion(data), last_occasion(data), times_seen(data)
    surveys = data.surveyed.cumsum()
    between = np.maximum(surveys[last] - surveys[first] - 1, 0)
    p = (data.freq @ np.maximum(detections - 2, 0) + 1) / (data.freq @ between + 2)
    returns = (data.freq @ (detections - 1) + 1) / (releases(data) + 2)
    phi = np.clip(returns / (p + returns * (1 - p)), 0.05, 0.95) ** (1 / data.intervals.mean())
    return {"phi": float(np.clip(phi, 1e-80, 1 - 1e-15)), "p": float(np.clip(p, 0.05, 0.95))}


def releases(data: Histories) -> int:
    """The captures after which an animal could be seen again."""
    final = data.lost | (last_occasion(data) == np.flatnonzero(data.surveyed)[-1])
    return int(data.freq @ (times_seen(data) - final))
