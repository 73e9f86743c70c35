"""Drawing the detections of animals whose centres are given.

Visits to a station come as a Poisson process. They are drawn at the highest hazard that the animal could have
there, and then thinned to the hazard of their occasion, channel and state. So the work follows the visits, and
not the occasions.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mmjax.data.traps.survey import Survey
from mmjax.errors import InputError
from mmjax.families.spatial.grids import Sensors
from mmjax.families.spatial.hazard import Hazard

_FALL = 25.0  # in log hazard, past which no visit is drawn
_MOST_VISITS = 20_000_000


class Animals(NamedTuple):
    xy: np.ndarray
    session: np.ndarray
    profile: np.ndarray


class Visits(NamedTuple):
    animal: np.ndarray
    trap: np.ndarray
    channel: np.ndarray
    occasion: np.ndarray

    def take(self, chosen: np.ndarray) -> "Visits":
        return Visits(*(each[chosen] for each in self))


def draw_visits(
    rng: np.random.Generator,
    animals: Animals,
    survey: Survey,
    sensors: Sensors,
    hazard: Hazard,
    rates: tuple[np.ndarray, np.ndarray],
    detector: str,
) -> Visits:
    """Those that are recorded. The rates are the peak and sigma, on the grid or on a stack of grids."""
    peak, sigma = (sensors.cube(np.where(sensors.grid.used, x, 0.0)) for x in rates)
    reach = sigma.max() * (hazard.power * _FALL) ** (1 / hazard.power)
    near = KDTree(animals.xy).sparse_distance_matrix(KDTree(survey.xy), reach, output_type="ndarray")
    same_session = animals.session[near["i"]] == survey.session[near["j"]]
    near = np.sort(near[same_session], order=["i", "j"])
    row, tiny = (animals.profile[near["i"]], sensors.kind[near["j"]]), 1e-100
    highest, widest = (x.max(axis=(2, 3, 4))[row] for x in (peak, sigma))
    bound = hazard.of(highest, hazard.gap(near["v"] / np.maximum(widest, tiny)), np)
    running = np.append(0, sensors.effort.cumsum())
    starts = running[:: sensors.effort[0].size]
    expected = bound * np.diff(starts)[near["j"]]
    if not expected.sum() < _MOST_VISITS:
        raise InputError(
            f"These values give over {_MOST_VISITS:,} detections. Lower the density or the detection."
        )
    at = rng.permutation(np.repeat(np.arange(len(near)), rng.poisson(expected)))
    moment = rng.uniform(starts[near["j"][at]], starts[near["j"][at] + 1])
    visits = Visits(
        near["i"][at], *np.unravel_index(np.searchsorted(running, moment, "right") - 1, sensors.effort.shape)
    )
    cell = row[0][at], row[1][at], slice(None), visits.channel, visits.occasion
    falls = hazard.gap(near["v"][at, None] / np.maximum(sigma[cell], tiny))
    made = (rng.random(len(at)) * bound[at])[:, None] < hazard.of(peak[cell], falls, np)  # in each state
    if sensors.states == 1:
        return visits.take(_recorded(visits, np.flatnonzero(made), detector))
    seen, there, kept = np.zeros(len(animals.xy), int), np.zeros(len(near), int), [at[:0]]
    for occasion in np.unique(visits.occasion):
        now = np.flatnonzero(visits.occasion == occasion)
        response = seen[visits.animal[now]] + there[at[now]]
        recorded = _recorded(visits, now[made[now, response]], detector)
        seen[visits.animal[recorded]] = there[at[recorded]] = 1
        kept.append(recorded)
    return visits.take(np.concatenate(kept))


def _recorded(visits: Visits, made: np.ndarray, detector: str) -> np.ndarray:
    """Of visits in random order: a trap keeps an animal at its first, and a proximity detector notes one."""
    if detector == "count" or not len(made):
        return made
    own = visits.take(made)
    keys = (own.animal, own.occasion) if detector == "multi" else own
    return made[
        np.unique(np.ravel_multi_index(keys, [each.max() + 1 for each in keys]), return_index=True)[1]
    ]
