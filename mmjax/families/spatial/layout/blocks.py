"""The mask in blocks of cells, each with the stations and the rows that bear on it.

Leaving the others out makes the work grow as the area, and not as its square. What is left out is negligible for any
sigma up to a stated one, and the fit is checked against that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist

from mmjax.data.traps.survey import Survey
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.layout.units import Roster
from mmjax.runtime.arrays import power_of_two

_SIDE = 3.0  # of a block, in sigmas
_FEWEST, _MOST = 32, 256  # cells in a block: enough for a vector, and no more than stay in the cache
_WORTH = 0.6  # the share of the work above which nothing is left out


class Block(NamedTuple):
    session: int
    cells: np.ndarray
    stations: np.ndarray  # whether each bears on it
    rows: np.ndarray


class Reach(NamedTuple):
    sigma: float  # the largest that is allowed for
    fall: float  # in log hazard, past which a station is left out


def whole_sessions(survey: Survey, roster: Roster) -> list[Block]:
    return [
        Block(at, np.flatnonzero(survey.cell_session == at), survey.session == at, roster.session == at)
        for at in range(len(survey.sessions))
    ]


def near_blocks(survey: Survey, roster: Roster, hazard: Hazard, reach: Reach) -> list[Block] | None:
    """None if that saves too little."""
    records, sessions = roster.records, whole_sessions(survey, roster)
    visits = coo_array(
        (records.times, (records.owner, records.trap)), (len(roster.session), len(survey.xy))
    ).tocsr()
    size = min(
        max(power_of_two((_SIDE * reach.sigma * hazard.spread / survey.cell_size) ** 2), _FEWEST), _MOST
    )
    # What is left out grows with the detections, and an exponential's far rings hold more of them.
    times = records.times.sum() / len(roster.session)
    fall = reach.fall + math.log(times) + 2.5 * (hazard.power == 1)
    slack, found = fall + times, []  # an animal that is often seen gains by a centre away from the stations
    for session in sessions:
        parts = _divided(session.cells, survey.cells, math.ceil(len(session.cells) / size))
        falls, misfits = [], []
        for cells in parts:
            each = hazard.gap(cdist(survey.xy, survey.cells[cells]) / reach.sigma)
            falls.append(each.min(axis=1))
            misfits.append((visits @ each).min(axis=1))
        least = np.min(misfits, axis=0)
        found += [
            Block(
                session.session,
                cells,
                session.stations & (own < fall),
                session.rows & (misfit < least + slack),
            )
            for cells, own, misfit in zip(parts, falls, misfits)
        ]
    return found if _work(found) < _WORTH * _work(sessions) else None


def _divided(cells: np.ndarray, xy: np.ndarray, count: int) -> list[np.ndarray]:
    """Into parts of one size, each as nearly square as can be."""
    if count == 1:
        return [cells]
    along = int(np.ptp(xy[cells], axis=0).argmax())
    cells, half = cells[np.lexsort([xy[cells, 1 - along], xy[cells, along]])], count // 2
    cut = round(len(cells) * half / count)
    return _divided(cells[:cut], xy, half) + _divided(cells[cut:], xy, count - half)


def _work(blocks: list[Block]) -> int:
    """All are padded to the largest."""
    cells, stations, rows = np.max([(len(x.cells), x.stations.sum(), x.rows.sum()) for x in blocks], axis=0)
    return int(len(blocks) * cells * (stations + 2 * rows))


def possible_pairs(blocks: list[Block], roster: Roster) -> np.ndarray:
    """[left row, right row]: whether they share a block and a profile."""
    near, left, right = np.array([block.rows for block in blocks], np.float32).T, roster.left, roster.right
    return (near[left] @ near[right].T > 0) & (roster.fits[left] @ roster.fits[right].T)
