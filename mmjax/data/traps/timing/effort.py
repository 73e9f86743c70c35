"""When each station worked, and with how many cameras: from its dates, or from columns by occasion or by day."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.table import MISSING, as_text, key, stem
from mmjax.data.remarks import Remarks
from mmjax.data.tables.sources import to_table
from mmjax.data.traps.columns import NAMELESS, SESSION_NAMES, STATION_NAMES, Sheet, within
from mmjax.data.traps.stations import Stations
from mmjax.data.traps.timing.deployments import Spans, take_spans
from mmjax.errors import InputError, choices, listing

_STEMS = ("occ", "occasion", "effort", "usage", "used", "day", "night", "week", "cameras", "x", "o", "")
_LENGTHS = {"day": 1, "night": 1, "week": 7}
_TOTALS = ("effort", "days", "nights", "trapdays", "trapnights", "cameradays")
_CAMERAS = (
    "cameras",
    "ncameras",
    "ncams",
    "cams",
    "numcameras",
    "numberofcameras",
    "noofcameras",
    "cameracount",
)
_EFFORT = "Write the effort as a number, with 0 for a station that did not work."


class Series(NamedTuple):
    values: np.ndarray  # [station, column]
    first_day: int | None  # if its columns are days that follow each other
    days: int | None = None  # to a column, if its heading tells
    clock: float = 0.0  # the second of the day at which its days start


@dataclass(frozen=True)
class Operation:
    spans: Spans | None
    cameras: np.ndarray  # of each row of the stations
    effort: Series | None
    working: Series | None  # cameras
    total: tuple[str, np.ndarray] | None  # a column of each station's whole effort
    most: int = 2  # cameras at a station

    @property
    def series(self) -> list[Series]:
        return [each for each in (self.effort, self.working) if each is not None]

    @property
    def dated(self) -> bool:
        return self.spans is not None or any(each.first_day is not None for each in self.series)


def read_operation(
    stations: Stations, cameras: Any, order: str | None, zone: str | None, remarks: Remarks
) -> Operation:
    sheet, single = stations.sheet, len(stations.names) == len(stations.of_row)
    with within("the stations"):
        effort = _series(sheet, order, remarks) or _usage(sheet, remarks)
        if effort is None:
            _doubt_series(sheet, remarks)
        spans = None if effort else take_spans(sheet, order, zone)
        if not spans and not single:
            row = np.setdiff1d(np.arange(len(sheet.table)), stations.first_row)[0]
            raise InputError(
                f"{sheet.table.place(row)} repeats station {stations.names[stations.of_row[row]]}. Give each "
                "one row, with a column named cameras; or give each row the dates of its start and its end."
            )
        count, at = np.ones(len(sheet.table)), sheet.take("cameras", _CAMERAS)
        if at is not None:
            count = _checked(sheet, [at], sheet.numbers(at, "Write 1 or 2.")[:, None], 2, whole=True)[:, 0]
        at = None if effort or spans else sheet.take("total effort", _TOTALS)
        total = (
            None
            if at is None
            else (sheet.names[at], _checked(sheet, [at], sheet.numbers(at, _EFFORT)[:, None]))
        )
    if isinstance(cameras, Real):
        if cameras not in (1, 2):
            raise InputError(
                f"cameras must be 1, 2 or a table with a column for each occasion, not {cameras!r}."
            )
        return Operation(
            spans, np.full(len(count), float(cameras)), effort, None, total, 1 if cameras == 1 else 2
        )
    with within("the cameras"):
        working = None if cameras is None else _working(stations, cameras, order, remarks)
    return Operation(spans, count, effort, working, total)


def _series(sheet: Sheet, order: str | None, remarks: Remarks, most: float = np.inf) -> Series | None:
    free, first_day = sheet.free(), None
    numbered = {at: found for at in free if (found := re.fullmatch(r"\D*(\d{1,4})", sheet.names[at]))}
    places = [at for at in numbered if key(stem(sheet.names[at])) in _STEMS]
    numbers = np.array([int(numbered[at][1]) for at in places])
    headings = [
        re.sub(r"^X(?=\d)|\+\d+h$", "", sheet.names[at]) for at in free
    ]  # as R and camtrapR write dates
    days = dates.parse_dates(headings, order, lambda at: "the headings")
    if (days > 0).sum() > 1:
        places, first_day = [at for at, day in zip(free, days) if day > 0], int(days[days > 0].min())
        numbers = days[days > 0] - first_day + 1
    if not places:
        return None
    places = [places[at] for at in np.argsort(numbers)]
    if not np.array_equal(np.sort(numbers), np.arange(len(places)) + 1):
        raise InputError(
            f"The columns {listing(sheet.names[at] for at in places)} are not one for each "
            f"{'occasion from 1 on' if first_day is None else 'day'}. Give them all, with 0 where there was no survey."
        )
    sheet.roles |= dict.fromkeys(places, "effort")
    values = np.column_stack([sheet.numbers(at, _EFFORT, blank=0.0) for at in places])
    if blanks := sum(as_text(cell).lower() in MISSING for at in places for cell in sheet.table.columns[at]):
        remarks.note(f"{blanks:,} blanks among the columns of effort or cameras were read as 0.")
    heading = sheet.names[places[0]]
    hours = re.search(r"\+(\d+)h$", heading)
    length = 1 if first_day else _LENGTHS.get(key(stem(heading)))
    return Series(
        _checked(sheet, places, values, most), first_day, length, 3600.0 * int(hours[1]) if hours else 0.0
    )


def _usage(sheet: Sheet, remarks: Remarks) -> Series | None:
    """One digit for each occasion."""
    at = sheet.take("effort", ["usage"])
    if at is None:
        return None
    texts = sheet.texts(at, "the usage")
    for row, text in enumerate(texts):
        if not text.isdecimal() or len(text) != len(texts[0]):
            raise InputError(
                f"{sheet.place(row, at)}: {text[:40]!r} is not one digit for each occasion. Correct it."
            )
    if len(texts[0]) > 1 and set("".join(texts)) - {"0", "1"}:
        remarks.doubt(
            "effort",
            f"The stations' usage, such as {texts[0]}, was read as one digit for each occasion. If it is one "
            "number, give the table a header, with occ1 over it.",
        )
    return Series(np.array([list(text) for text in texts], float), None)


def _doubt_series(sheet: Sheet, remarks: Remarks) -> None:
    flags = [
        sheet.names[at]
        for at in sheet.free()
        if stem(sheet.names[at]) != sheet.names[at]
        and {as_text(x) for x in sheet.table.columns[at]} <= {"0", "1", ""}
    ]
    if len(flags) > 2:
        remarks.doubt(
            "effort",
            f"The stations' columns {listing(flags, 3)} were read as covariates. If they say when each station worked, "
            "name them occ1, occ2 and so on.",
        )


def _checked(
    sheet: Sheet, places: list[int], values: np.ndarray, most: float = np.inf, whole: bool = False
) -> np.ndarray:
    for row, column in np.argwhere((values < 0) | (values > most) | (whole & (values % 1 != 0)))[:1]:
        remedy = (
            "Give an effort of 0 or more" if most == np.inf else "A station has 0, 1 or 2 working cameras"
        )
        raise InputError(
            f"{sheet.place(row, places[column])}: {values[row, column]:g} is out of range. {remedy}."
        )
    return values


def _working(stations: Stations, source: Any, order: str | None, remarks: Remarks) -> Series:
    sheet = Sheet(to_table(source).with_header())
    session = sheet.take("session", SESSION_NAMES)
    name = sheet.take("trap", [*STATION_NAMES, *NAMELESS])
    series = _series(sheet, order, remarks, 2)
    if name is None or series is None:
        raise InputError(
            "Give a column named trap or station, and then occ1, occ2 and so on, or one for each date."
        )
    by_session = session is not None and stations.session is not None
    given, wanted = sheet.texts(name, "the station's name"), stations.names
    if by_session and session is not None:
        given = given + " in session " + sheet.texts(session, "the session")
        wanted = wanted + " in session " + stations.session
    rows: dict[str, int] = {}
    for row, label in enumerate(given):
        if label not in set(wanted):
            raise InputError(
                f"{sheet.place(row, name)}: there is no station {label}. {choices(label, wanted)}"
            )
        if rows.setdefault(label, row) != row:
            raise InputError(f"{sheet.place(row, name)} repeats station {label}. Give each one row.")
    if lacking := [label for label in wanted if label not in rows]:
        raise InputError(f"There is no row for station {listing(lacking)}. Give every station one.")
    return series._replace(values=series.values[[rows[label] for label in wanted]])
