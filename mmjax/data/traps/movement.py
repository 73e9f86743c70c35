"""How far animals move: a first estimate of sigma, and moves that are too long to believe."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mmjax.data.traps.detections import Detections

_STEPS = 14  # of each of the two searches
_FAR, _VERY_FAR = 7.0, 15.0  # in sigmas. Two detections lie 7 apart once in 200,000 times.


class Scale(NamedTuple):
    """Of a half-normal."""

    sigma: float
    error: float  # of its log; infinite if no animal was seen in two places


def first_scale(data: Detections, without: int = -1) -> Scale:
    """Given one detection, the next is at a station in proportion to its effort times exp(-d^2 / 4 sigma^2).

    Unlike the spread of the detections, this allows for the edges and the gaps of the array.
    """
    survey = data._survey
    keys = np.unique(np.column_stack([data.animal, data.trap, data.occasion, data.side]), axis=0)
    animal, trap = keys[keys[:, 0] != without, :2].T
    times = np.bincount(animal, minlength=len(data.ids))
    animal, trap = animal[times[animal] > 1], trap[times[animal] > 1]
    xy = survey.xy[trap]
    centres = (
        np.column_stack([np.bincount(animal, axis, len(times)) for axis in xy.T])
        / np.maximum(times, 1)[:, None]
    )
    # Each detection is paired with the others of its animal, which share one unit of weight.
    squares = 2 * (((xy - centres[animal]) ** 2).sum(axis=1) * times[animal] / (times[animal] - 1)).sum()
    if not squares > 1e-12 * survey.spacing**2:
        return Scale(survey.spacing / 2 or 1.0, np.inf)
    stations, counts = np.unique(trap, return_counts=True)
    gaps = cdist(survey.xy[stations], survey.xy, "sqeuclidean")
    effort = (survey.effort + survey.paired).sum(axis=1) * (survey.session[stations, None] == survey.session)

    def fit(log_sigma: float) -> float:
        rate = np.exp(-2 * log_sigma) / 4
        return -squares * rate - counts @ np.log((effort * np.exp(-gaps * rate)).sum(axis=1))

    plain = np.log(squares / len(trap) / 4) / 2
    low, high = plain - 0.5, max(np.log(gaps[effort > 0].max() / 4) / 2, plain)
    for _ in range(2):
        tried = np.linspace(low, high, _STEPS)
        at = int(np.argmax([fit(each) for each in tried]))
        low, high = tried[max(at - 1, 0)], tried[min(at + 1, _STEPS - 1)]
    bend = (2 * fit(tried[at]) - fit(tried[at] - 0.1) - fit(tried[at] + 0.1)) / 0.01
    return Scale(float(np.exp(tried[at])), float(np.sqrt(2 / max(bend, 2.0))))


def long_moves(data: Detections) -> list[tuple[int, int, float]]:
    """Two detections of an animal and their distance, for each move across the array or far beyond all others."""
    survey, longest = data._survey, []
    for rows in np.split(np.arange(len(data.animal)), np.flatnonzero(np.diff(data.animal)) + 1):
        rows = rows[np.unique(data.trap[rows], return_index=True)[1]]
        gaps = cdist(survey.xy[data.trap[rows]], survey.xy[data.trap[rows]])
        a, b = np.unravel_index(gaps.argmax(), gaps.shape)
        longest += [(int(rows[a]), int(rows[b]), float(gaps.max()))] * bool(gaps.max())
    longest.sort(key=lambda move: -move[2])
    found = []
    for at, (a, _, gap) in enumerate(longest[:5]):
        # Without this animal; and by the median move, as several such slips would hide each other.
        usual = first_scale(data, data.animal[a]).sigma
        if len(longest) > 8:
            usual = min(usual, longest[len(longest) // 2][2])
        usual = max(usual, survey.spacing / 3)
        working = survey.working(survey.session[data.trap[a]])
        span = np.linalg.norm(np.ptp(working, axis=0))
        if gap > usual * (_FAR if gap > span / 2 else _VERY_FAR):
            found.append(longest[at])
    return found


def roaming(data: Detections) -> np.ndarray:
    """Whether each history visits over half the stations that saw anything in its session."""
    animal, trap = np.unique([data.animal, data.trap], axis=1)
    session = data._survey.session
    visited = np.bincount(session[np.unique(trap)])[session[trap]]
    return np.bincount(animal, 1 / visited) > 0.5
