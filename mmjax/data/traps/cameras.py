"""Doubts that two cameras worked as a pair, where the data were not read so.

The likelihood takes a left and a right detection for two visits. If they were one, the animal seems to have come back
without moving, so that sigma is too small; or, under two IDs, it may be counted twice.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import pdtrc

from mmjax.data.cells.codes import LEFT, RIGHT, TOGETHER
from mmjax.data.cells.dates import DAY
from mmjax.data.histories.logs.log import window
from mmjax.data.histories.logs.pairing import ROUNDING
from mmjax.data.remarks import Remarks
from mmjax.data.roles.plan import Plan
from mmjax.data.traps.detections import Detections
from mmjax.data.traps.encounters import Sightings
from mmjax.data.traps.survey import Survey, in_figures
from mmjax.errors import listing

_RARE = 1e-3  # the chance of as many coincidences, below which they are doubted
_EXCESS = 2.0  # and the least factor over those expected, as some days are better than others
_TWIN = 0.05  # of the distance to the next station but one
_MANY_TWINS = 0.1  # of the stations; scattered at random, one in 400 is as close to another


class _Coincidences(NamedTuple):
    ends: np.ndarray  # [coincidence, 2]: a left and a right sighting
    timed: bool  # they are within the window, and not just on one day


def doubt_visits(plan: Plan, data: Detections, seen: Sightings, days: np.ndarray) -> None:
    """`days` are those, or the occasions, on which each post worked."""
    within, both = window(plan, seen.second), plan.options.both
    visitor = seen.animal * len(days) + seen.post
    # Whoever marks both flanks at once, in a log with no times, has told one visit from two already.
    marked = both != "together" and (np.isnan(seen.second) & (seen.side == TOGETHER)).any()

    def tell(name: str, found: _Coincidences, flanks: str, remedy: str) -> None:
        unit = "day" if plan.all("date", "month") else "occasion"
        text = (
            f"{flanks} were seen at one station {f'within {within:g} seconds' if found.timed else f'on one {unit}'} "
            f"too often for chance: {plan.table.places(np.unique(seen.row[found.ends]))}. They were read as "
            f"separate visits; if they were not, sigma and the density are biased. {remedy}"
        )
        if marked:
            plan.remarks.note(text)
        else:
            plan.remarks.doubt(name, text)

    if both != "apart" and (found := _beyond_chance(seen, ~seen.paired, visitor, days, within)):
        remedy = (
            "If those stations had two cameras, say so in a column named cameras. If all did, or if animals turn in "
            "front of one camera, give --cameras 2."
        ) + " Give --both together too." * (not found.timed and both is None)
        tell("cameras", found, "The two flanks of an animal", remedy)
    if both != "apart" and (found := _beyond_chance(seen, seen.paired, visitor, days, within)):
        remedy = "If two cameras took them together, give --both together, or a wider --together-within."
        tell("pairs", found, "The two flanks of an animal", remedy)
    if found := _beyond_chance(seen, ~data.histories.linked[seen.animal], seen.post, days, within):
        ids = dict.fromkeys(f"{data.ids[a]} with {data.ids[b]}" for a, b in seen.animal[found.ends])
        remedy = f"Look at {listing(ids)}, and give one ID to those that are one animal."
        remedy += " Give --both together too." * (plan.options.log.separate_ids and both is None)
        tell("pairs", found, "Unmatched left and right flanks", remedy)


def _beyond_chance(
    seen: Sightings, chosen: np.ndarray, group: np.ndarray, days: np.ndarray, within: float
) -> _Coincidences | None:
    """Of a left and a right sighting in one group, which has one post. Times are tried first, as they tell more."""
    table = pd.DataFrame({"group": group, "day": seen.day, "second": seen.second, "side": seen.side})
    table = table.assign(at=np.arange(len(table)), days=days[seen.post])[chosen]
    for timed in (True, False):
        own = (
            table.dropna().drop_duplicates(["group", "day", "second", "side"])
            if timed
            else table.drop_duplicates(["group", "day", "side"])
        )
        left, right = (own[own["side"] == side] for side in (LEFT, RIGHT))
        pairs = left.merge(right, on=["group", "day"])
        pairs = pairs[(pairs["second_x"] - pairs["second_y"]).abs() <= within + ROUNDING] if timed else pairs
        if len(pairs):
            expected = (left["group"].map(right["group"].value_counts()) / left["days"]).sum()
            expected *= _chance_of_one_time(seen, within) if timed else 1
            if len(pairs) > _EXCESS * expected and pdtrc(len(pairs) - 1, expected) < _RARE:
                return _Coincidences(pairs[["at_x", "at_y"]].to_numpy(), timed)
    return None


def _chance_of_one_time(seen: Sightings, within: float) -> float:
    """For two sightings of different days. Animals keep their hours, and some logs give every row the same time."""
    day, second = (each[~np.isnan(seen.second)] for each in (seen.day, seen.second))

    def close(values: np.ndarray, gap: float) -> int:
        values = np.sort(values)
        return int((np.searchsorted(values, values + gap, "right") - np.arange(len(values)) - 1).sum())

    within = min(within + ROUNDING, DAY)
    others = len(day) * (len(day) - 1) // 2 - close(day, 0)
    share = (close(second, within) - close(3.0 * DAY * day + second, within)) / max(others, 1)
    return max(share, min(2 * within / DAY, 1))


def doubt_twins(survey: Survey, remarks: Remarks) -> None:
    """Each camera of a pair may be listed under a name of its own."""
    twins, gaps, working = dict[str, None](), [0.0], survey.effort > 0
    for session in range(len(survey.sessions)):
        own = np.flatnonzero((survey.session == session) & working.any(axis=1))
        if len(own) < 4:
            continue
        distances, nearest = KDTree(survey.xy[own]).query(survey.xy[own], 3)
        a, b = own[np.sort(nearest[:, :2])].T
        shared = (working[a] & working[b]).sum(axis=1) > 1  # one occasion may be that of a replacement
        close = (distances[:, 1] < _TWIN * distances[:, 2]) & shared
        if close.sum() >= max(_MANY_TWINS * len(own), 4):
            twins |= dict.fromkeys(
                f"{survey.names[i]} and {survey.names[j]}" for i, j in zip(a[close], b[close])
            )
            gaps.append(distances[close, 1].max())
    if twins:
        remarks.doubt(
            "cameras",
            f"Some stations stand in twos, at most {in_figures(max(gaps))} {survey.units} apart: {listing(twins, 4)}. "
            "They were read as detectors that see an animal independently. If they are the two cameras of one "
            "station, give both one name, here and in the log, and keep their own in a column named camera.",
        )
