"""Crude estimates, from which a fit starts."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from mmjax.data.traps.survey import Survey
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.layout.units import Roster

_CELLS = 1000  # that are looked at


class Guess(NamedTuple):
    hazard: float
    density: float


def crude_guess(survey: Survey, roster: Roster, hazard: Hazard, sigma: float, flanks: bool) -> Guess:
    """The hazard that gives as many detections an animal as the data have, and the density that gives as many."""
    cells = np.unique(np.linspace(0, len(survey.cells) - 1, _CELLS).astype(int))
    effort = (survey.effort + survey.paired).sum(axis=1) * (
        survey.cell_session[cells, None] == survey.session
    )
    exposure = (effort * np.exp(-hazard.gap(cdist(survey.cells[cells], survey.xy) / sigma))).sum(
        axis=1
    ) + 1e-100
    # Each flank of an animal counts as one that was seen, or not, by itself.
    seen = len(np.unique(roster.records.owner * 2 + (roster.records.channel == 1)))
    times = max(roster.records.times.sum() / seen, 1.05)

    def excess(log_hazard: float) -> float:
        total = np.exp(log_hazard) * exposure
        return float(total.sum() / -np.expm1(-total).sum() - times)

    peak = np.exp(brentq(excess, -30, 10, xtol=0.01) if excess(-30) < 0 < excess(10) else -3)
    area = -np.expm1(-peak * exposure).mean() * survey.areas.sum()
    return Guess(float(peak), float(seen / (1 + flanks) / area))


def widest_range(survey: Survey, roster: Roster) -> float:
    """The largest half-normal sigma that the detections of any one row suggest."""
    owner, times, xy = roster.records.owner, roster.records.times, survey.xy[roster.records.trap]
    counts = np.bincount(owner, times)
    centres = np.column_stack([np.bincount(owner, times * axis) / counts for axis in xy.T])
    squares = np.bincount(owner, times * ((xy - centres[owner]) ** 2).sum(axis=1))
    return float(np.sqrt((squares / (2 * np.maximum(counts - 1, 1))).max()))
