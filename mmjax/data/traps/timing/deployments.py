"""Effort from the dates on which cameras were set up, failed and were taken in, as camtrapR and Camtrap DP give them.

A date with no time counts as half a day: the effort is the mean of what it would be if all such moments were at
the start of their day, and if all were at its end.
"""

import re
from typing import NamedTuple

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.dates import DAY
from mmjax.data.cells.table import MISSING, as_text, key
from mmjax.data.traps.columns import Sheet
from mmjax.errors import InputError


def _names(words: str) -> list[str]:
    return [
        form.format(word)
        for word in words.split()
        for form in ("{}", "{}date", "date{}", "{}datetime", "{}time", "camera{}date")
    ]


_STARTS = _names(
    "setup start deploymentstart deployed deploy deployment set installed install installation from begin placed in"
)
_ENDS = _names(
    "retrieval end deploymentend retrieved removed removal pickup collected pulled stop to until pickedup out"
)


_PROBLEM = ("from", "start"), ("to", "end")


class Spans(NamedTuple):
    """[row, span, start or end], in seconds from day 0: the deployment, and then its problems or NaN."""

    early: np.ndarray
    late: np.ndarray


def take_spans(sheet: Sheet, order: str | None, zone: str | None) -> Spans | None:
    start, end = sheet.take("start", _STARTS), sheet.take("end", _ENDS)
    if start is None and end is None:
        return None
    if start is None or end is None:
        lacking = "start" if start is None else "end"
        raise InputError(
            f"No column gives the {lacking} of a deployment. Name it (--trap-column {lacking}=NAME)."
        )
    columns = [start, end]
    for number in [
        found[1] for name in sheet.names if (found := re.fullmatch(r"problem(\d*)(from|start)", key(name)))
    ]:
        pair = [sheet.take("problem", [f"problem{number}{x}" for x in words]) for words in _PROBLEM]
        if pair[0] is None or pair[1] is None:
            raise InputError(f"Problem{number}_from has no column Problem{number}_to. Add it.")
        columns += [pair[0], pair[1]]
    texts = [as_text(sheet.table.columns[at][row]) for row in range(len(sheet.table)) for at in columns]

    def place(at: int) -> str:
        return sheet.place(at // len(columns), columns[at % len(columns)])

    days = dates.parse_dates(texts, order, place)
    for at in np.flatnonzero(days < 0).tolist():
        if at % len(columns) < 2 or texts[at].lower() not in MISSING or days[at ^ 1] >= 0:
            fault = f"{texts[at][:40]!r} is not a date" if texts[at] else "the date is missing"
            remedy = "For an end, give the last day of the survey if need be. " * (
                at % 2 == 1 and not texts[at]
            )
            raise InputError(f"{place(at)}: {fault}. {remedy}Write it as 2019-03-25.")
    seconds = np.array([dates.second_of_day(text) for text in texts])
    # Midnight is then only a way of writing dates.
    seconds = seconds if (seconds > 0).any() else seconds * np.nan
    moments = np.where(days < 0, np.nan, days * DAY + np.nan_to_num(seconds))
    if zone is not None:
        offsets = np.array([dates.offset_of(text) for text in texts])
        known = ~np.isnan(offsets + moments)
        moments[known] = dates.in_zone(moments[known] - offsets[known], zone)
    early, late = (
        each.reshape(len(sheet.table), -1, 2) for each in (moments, moments + DAY * np.isnan(seconds))
    )
    for row, span in np.argwhere(late[..., 1] <= early[..., 0])[:1]:
        raise InputError(
            f"{sheet.place(row, columns[2 * span + 1])}: the end is before the start. Correct the dates."
        )
    early[..., 1] = np.where(early[..., 1] == early[..., 0], late[..., 1], early[..., 1])  # within one day
    return Spans(early, late)


def working_time(spans: Spans, rows: np.ndarray, cameras: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For one station's rows, the days between each two edges with a working camera, and with two: [2, day]."""
    found = np.zeros((2, len(edges) - 1))
    for moments in (spans.early[rows], spans.late[rows]):
        cuts = np.unique(np.concatenate([edges, moments[(moments > edges[0]) & (moments < edges[-1])]]))
        middles = (cuts[1:] + cuts[:-1]) / 2
        during = (moments[..., :1] < middles) & (middles < moments[..., 1:])
        level = cameras[rows] @ (during[:, 0] & ~during[:, 1:].any(axis=1))
        day = np.searchsorted(edges, middles) - 1
        found += [
            np.bincount(day, np.diff(cuts) * (level >= least), len(edges) - 1) / DAY / 2 for least in (1, 2)
        ]
    return found
