"""Doubts about when the stations worked, and with how many cameras."""

import itertools

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.dates import DAY
from mmjax.data.cells.table import as_text
from mmjax.data.remarks import Remarks
from mmjax.data.traps.stations import Stations
from mmjax.data.traps.timing.deployments import Spans
from mmjax.data.traps.timing.effort import Operation
from mmjax.errors import InputError, listing

_LONGER, _MORE_DAYS = 4, 150  # than the median deployment, for one that may have a mistyped year


def doubt_operation(stations: Stations, operation: Operation, order: str | None, remarks: Remarks) -> None:
    sheet, spans, working = stations.sheet, operation.spans, operation.working
    unused = [sheet.names[at] for at in sheet.free() if _holds_dates(sheet.table.columns[at], order)]
    if unused and not operation.effort:
        remarks.doubt(
            "effort",
            f"The stations' dates in {listing(unused)} were not used. If they bound a deployment, name them start and "
            "end; if a failure, Problem1_from and Problem1_to.",
        )
    if working and working.values.max() <= 1 < operation.cameras.max():
        remarks.doubt(
            "cameras",
            "Some stations are said to have two cameras, but the table of cameras never has more than 1, and it was "
            "followed. Write 2 in it wherever both worked.",
        )
    if spans:
        _doubt_spans(stations, spans, remarks)
        if operation.most > 1 and operation.cameras.max() == 1 and not working:
            _doubt_overlaps(stations, spans, remarks)
    if spans and working and working.first_day is not None:
        first, last = spans.late[:, 0, 0].min() / DAY, spans.early[:, 0, 1].max() / DAY
        if first < working.first_day or last > working.first_day + working.values.shape[1]:
            remarks.doubt(
                "effort",
                "The table of cameras does not cover all the days of deployment, and none worked on the others.",
            )


def _holds_dates(cells: np.ndarray, order: str | None) -> bool:
    texts = [text for text in map(as_text, cells) if text]
    if not texts or any(text.replace(".", "", 1).lstrip("-").isdecimal() for text in texts):
        return False
    try:
        return bool((dates.parse_dates(texts, order, str) > 0).mean() > 0.5)
    except InputError:  # their order is in doubt
        return True


def _doubt_spans(stations: Stations, spans: Spans, remarks: Remarks) -> None:
    place, (early, late) = stations.sheet.table.places, spans
    outside = ((late[:, 1:, 1] < early[:, :1, 0]) | (early[:, 1:, 0] > late[:, :1, 1])).any(axis=1)
    if outside.any():
        remarks.doubt(
            "effort", f"A station's problem lies outside its deployment: {place(np.flatnonzero(outside))}."
        )
    days = np.diff(early[:, 0])[:, 0] / DAY
    long = np.flatnonzero(days > max(_LONGER * np.median(days), np.median(days) + _MORE_DAYS))
    if 0 < len(long) <= max(len(days) / 10, 1):
        remarks.doubt(
            "effort",
            f"A deployment lasts {days[long].max():,.0f} days, where most last {np.median(days):,.0f}. Check "
            f"its dates: {place(long)}.",
        )


def _doubt_overlaps(stations: Stations, spans: Spans, remarks: Remarks) -> None:
    """Unless some other column, such as the camera's own ID, tells the two rows apart."""
    sheet, found = stations.sheet, []
    others = [
        [as_text(sheet.table.columns[at][row]) for at in sheet.free()] for row in range(len(sheet.table))
    ]
    for station in np.flatnonzero(np.bincount(stations.of_row) > 1):
        for a, b in itertools.combinations(np.flatnonzero(stations.of_row == station), 2):
            if spans.late[[a, b], 0, 0].max() < spans.early[[a, b], 0, 1].min() and others[a] == others[b]:
                found += [a, b]
    if found:
        remarks.doubt(
            "cameras",
            "Deployments of one station overlap, and were read as two cameras: "
            f"{sheet.table.places(np.unique(found))}. If they are one, correct them.",
        )
