"""A sighting log, with one row a photograph, to histories."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data import dates, pairing
from mmjax.data.codes import CH_NAMES, check_occasions, meaning_of_b, side_of
from mmjax.data.covariates import to_counts, to_covariate, to_flags, to_frame
from mmjax.data.histories import APART, LEFT, RIGHT, TOGETHER, Histories, linked_otherwise, plain_histories
from mmjax.data.matrix import ID_NAMES
from mmjax.data.survey import GROUP_NAMES
from mmjax.data.table import MISSING, Table, distinct_text, key, stem
from mmjax.errors import InputError, choices, listing, whole_number

_NAMES = {
    "id": {*ID_NAMES, "catalogid", "catalogueid", "catid"},
    "side": {"side", "flank", "view", "type", "aspect", "mark"},
    "date": {"date", "datetime", "timestamp", "sightingdate", "datetimeoriginal"},
    "time": {"time", "timeofday", "clocktime", "localtime"},
    "occasion": {"occasion", "occ", "session"},
    "year": {"year", "yr"},
    "month": {"month", "mon"},
    "day": {"day"},
    "known": {"known"},
}
_NO_ID = {"", "unknown", "unk", "unid", "unidentified", "none", "noid"}


@dataclass(frozen=True)
class LogOptions:
    columns: Mapping[str, str] | None = None
    side_labels: Mapping[str, str] | None = None
    occasion_length: int | str | None = None
    breaks: Sequence[Any] | None = None
    start: Any = None
    date_order: str | None = None
    separate_ids: bool = False
    together_within: float | None = None

    @property
    def given(self) -> bool:
        return any(value is not None and value is not False for value in vars(self).values())


def is_log(table: Table) -> bool:
    """It has an ID and a time, and no histories."""
    table = table.with_header()
    has = {role for role, keys in _NAMES.items() if table.find(keys) is not None}
    numbered = Counter(stem(name) for name in table.names or [] if stem(name) != name)
    histories = table.find(CH_NAMES) is not None or max(numbered.values(), default=0) > 1
    return bool(has & {"date", "occasion", "year"}) and bool(has & {"id", "side"}) and not histories


def read_log(table: Table, options: LogOptions, both: str | None, least: int) -> Histories:
    """The histories span at least `least` occasions, and their data type is still to be settled."""
    table = table.with_header()
    table.check_names()
    at = _find_columns(table, options.columns or {})
    index, labels = distinct_text(table.columns[at["id"]])
    ids, notices = np.array(labels, object)[index], list(table.notices)
    code = _sides(table, at.get("side"), options, both, notices)
    blank = np.array([label.lower().strip("?-. ") in _NO_ID for label in labels])[index] & (code > 0)
    if blank.any():
        notices.append(
            f"Set aside {blank.sum()} rows with a blank ID or an unknown one: {_places(table, blank)}."
        )
    rows = np.flatnonzero((code > 0) & ~blank)
    if not len(rows):
        raise InputError(
            "No row has both an ID and a left or right side. Name the sides in side_labels (--side-label)."
        )
    occasion, day, count, timing = _occasions(table, at, rows, options, least, notices)
    rows, occasion, day = (each[occasion >= 0] for each in (rows, occasion, day))
    if options.separate_ids and (code[rows] > RIGHT).any():
        raise InputError(
            f"{table.place(rows[(code[rows] > RIGHT).argmax()])} shows both sides, so its ID is in neither catalogue "
            "alone. Give each animal one ID of its own, and leave out separate_ids (--separate-ids)."
        )
    animal = pd.factorize(pd.factorize(ids[rows])[0] * 5 + code[rows] * options.separate_ids)[0]
    examples = rows[np.unique(animal, return_index=True)[1]]
    check_occasions(len(examples), count)
    taken = pairing.Photographs(animal, code[rows], occasion, day, _seconds(table, at, rows))
    taken = _paired(taken, options, both, notices)
    seen = np.zeros((len(examples), count), np.int8)
    np.bitwise_or.at(seen, (animal, taken.occasion), taken.code)
    repeats = len(rows) - len(np.unique((animal * count + occasion) * 5 + code[rows]))
    if repeats:
        notices.append(f"{repeats} rows repeat an animal's side on an occasion, and count once.")
    known = np.zeros(len(examples), bool)
    if "known" in at:
        known[animal[to_flags(table, table.columns[at["known"]], "known")[rows]]] = True
    traits = _traits(table, at, rows, animal, ids, notices)
    data = plain_histories(np.minimum(seen, TOGETHER), "", ids=tuple(ids[examples]), known=known, **timing)
    notices += _doubts(data, options, (code[rows] == TOGETHER).any()) + _alike(data.ids)
    return replace(data, covariates=to_frame(traits, len(examples)), notices=tuple(notices))


def _places(table: Table, flags: np.ndarray) -> str:
    return listing(table.place(row) for row in np.flatnonzero(flags).tolist())


def _find_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    for role in chosen:
        if role not in _NAMES:
            raise InputError(f"A sighting log has no role {role!r} for a column. {choices(role, _NAMES)}")
    found = {role: table.find(keys, chosen.get(role)) for role, keys in _NAMES.items()}
    if "side" not in chosen:
        found["side"] = next(
            (at for at in map(table.find, ({"side"}, {"flank"})) if at is not None), found["side"]
        )
    if found["id"] is None:
        ends = [at for at, name in enumerate(table.names or []) if key(name).endswith("id")]
        found["id"] = ends[0] if len(ends) == 1 else None
    if "time" not in chosen and found["time"] is not None:  # it may as well count occasions, or hold dates
        clocks = [dates.second_of_day(text) for text in distinct_text(table.columns[found["time"]][:1000])[1]]
        found["time"] = None if np.isnan(clocks).all() else found["time"]
    at = {role: number for role, number in found.items() if number is not None}
    if "id" not in at or not {"date", "occasion", "year"} & set(at):
        raise InputError(
            f"A sighting log needs an ID, and a date or an occasion; the columns are {listing(table.names or [])}. "
            "Say which is which, as in columns={'id': 'Cat'} (--column id=Cat)."
        )
    if not len(table):
        raise InputError("The sighting log has no rows. Give one row for each photograph.")
    return at


def _sides(
    table: Table, at: int | None, options: LogOptions, both: str | None, notices: list[str]
) -> np.ndarray:
    """Each row's code; 0 for another view."""
    if at is None:
        notices.append(
            "The log has no column of sides, so it was read as one mark. Name one with --column side=NAME."
        )
        return np.full(len(table), LEFT, np.int8)
    given = {label.strip().lower(): side for label, side in (options.side_labels or {}).items()}
    for label, side in given.items():
        if not side_of(side) and key(side) != "other":
            raise InputError(
                f"side_labels: {label!r} must map to left, right, both or other, not to {side!r}."
            )
    index, labels = distinct_text(table.columns[at])
    sides = [side_of(given.get(label.lower(), label)) for label in labels]
    b, readings = meaning_of_b("B" in sides, "S" in sides, both)
    notices += readings
    counts, others = np.bincount(index), Counter[str]()
    for label, side, count in zip(labels, sides, counts):
        others[label or "blank"] += count * (not side)
    if +others:
        views = listing(f"{label} ({count})" for label, count in (+others).items())
        notices.append(
            f"Set aside {others.total()} rows of other views: {views}. To use one, map it with --side-label."
        )
    worded = {label: side for label, side in zip(labels, sides) if side and len(label) > 1}
    if set(map(key, worded)) - {"left", "right", "both"}:
        notices.append(f"The sides were read as: {listing((f'{a} = {b}' for a, b in worded.items()), 20)}.")
    codes = {"": 0, "L": LEFT, "R": RIGHT, "3": APART, "4": TOGETHER, "S": TOGETHER, "B": b}
    return np.array([codes[side] for side in sides], np.int8)[index]


def _days(table: Table, at: dict[str, int], rows: np.ndarray, order: str | None) -> np.ndarray:
    if "date" in at:
        index, texts = distinct_text(table.columns[at["date"]][rows])
    else:
        parts = [
            np.array([dates.month_number(text) for text in values], object)[where]
            for where, values in (
                distinct_text(table.columns[at[role]][rows])
                for role in _NAMES
                if role in at and role in ("year", "month", "day")
            )
        ]
        joined = sum(("-" + part for part in parts[1:]), parts[0]) + "-1" * (3 - len(parts))
        (index, texts), order = distinct_text(joined), "ymd"
    return dates.parse_dates(texts, order, lambda number: table.place(rows[np.argmax(index == number)]))[
        index
    ]


def _seconds(table: Table, at: dict[str, int], rows: np.ndarray) -> np.ndarray:
    """Each row's time of day. Where all are midnight, they are only a way of writing dates."""
    for role in (role for role in ("time", "date") if role in at):
        index, texts = distinct_text(table.columns[at[role]][rows])
        seconds = np.array([dates.second_of_day(text) for text in texts])
        if (seconds > 0).any():
            return seconds[index]
    return np.full(len(rows), np.nan)


def _paired(
    taken: pairing.Photographs, options: LogOptions, both: str | None, notices: list[str]
) -> pairing.Photographs:
    within = options.together_within
    if within is not None and not (isinstance(within, Real) and 0 <= float(within) < np.inf):
        raise InputError(f"together_within must be a number of seconds, not {within!r}.")
    if (within is not None or "time" in (options.columns or {})) and np.isnan(taken.second).all():
        raise InputError(
            "Pairing the sides by time needs times of day, such as 21:05, and none was found. Name their column "
            "(--column time=NAME), or pair them by date with both='together' (--both together)."
        )
    if both != "apart" or within is not None:
        taken = pairing.pair_by_time(taken, pairing.WITHIN if within is None else within, notices)
    # A window that the user has chosen is the last word on what was together.
    return pairing.pair_by_day(taken, None if within is not None and both == "together" else both, notices)


def _unread_days(table: Table, at: dict[str, int], rows: np.ndarray) -> np.ndarray:
    """Where the dates do not make the occasions, only their being equal matters."""
    day = np.zeros(len(rows), np.int64)
    for role in ("date",) if "date" in at else (role for role in ("year", "month", "day") if role in at):
        index, texts = distinct_text(table.columns[at[role]][rows])
        codes = pd.factorize(np.array([dates.without_time(text) for text in texts], object))[0]
        day = pd.factorize(day * len(texts) + codes[index])[0]
    return day


def _occasions(
    table: Table, at: dict[str, int], rows: np.ndarray, options: LogOptions, least: int, notices: list[str]
) -> tuple[np.ndarray, np.ndarray, int, dict[str, Any]]:
    """Each row's occasion, or -1 outside them, and its day; the number of occasions; and the first one's label."""
    length, chosen = options.occasion_length, options.columns or {}
    if length is not None and options.breaks is not None:
        raise InputError("Give occasion_length or breaks, not both.")
    dated = "date" in at or {"year", "month"} <= set(at)
    pooled = length is not None or options.breaks is not None
    if dated and ("occasion" not in at or ((pooled or "date" in chosen) and "occasion" not in chosen)):
        times, show = _days(table, at, rows, options.date_order), dates.day_text
        breaks, first = _date_breaks(times, options, "date" in at or "day" in at)
        day = times
    else:
        kept = replace(table, columns=[column[rows] for column in table.columns], lines=_lines(table)[rows])
        times, show = to_counts(kept, at.get("occasion", at.get("year", 0))).astype(np.int64), str  # type: ignore[assignment]
        breaks, first = _number_breaks(times, options)
        day = 2 * pd.factorize(times * len(rows) + _unread_days(table, at, rows))[0]  # none follows another
    occasion = np.searchsorted(breaks, times, "right") - 1
    outside = (occasion < 0) | (occasion >= len(breaks) - 1)
    count = max(len(breaks) - 1, least * (options.breaks is None))
    if outside.any():
        notices.append(
            f"Set aside {outside.sum()} rows from before {show(breaks[0])} or after {show(breaks[-1] - 1)}."
        )
    if outside.all() or count < 2:
        raise InputError(
            "The sightings fall into fewer than two occasions. Choose shorter occasions, or other breaks."
        )
    empty = count - len(np.unique(occasion[~outside]))
    notices.append(
        f"The log was cut into {count} occasions, the first from {show(breaks[0])} to {show(breaks[1] - 1)}."
        + f" {empty} have no sighting, and count as surveyed; list any that were not in unsurveyed."
        * (empty > 0)
    )
    return np.where(outside, -1, occasion), day, count, {"first_time": float(first)}


def _lines(table: Table) -> np.ndarray:
    return np.arange(1, len(table) + 1) if table.lines is None else table.lines


def _increasing(breaks: np.ndarray) -> np.ndarray:
    if len(breaks) < 3 or (np.diff(breaks) <= 0).any():
        raise InputError(
            "breaks must be three or more increasing values: each occasion's start, and then the end."
        )
    return breaks


def _date_breaks(days: np.ndarray, options: LogOptions, exact: bool) -> tuple[np.ndarray, int]:
    if options.breaks is not None:
        return _increasing(dates.option_days(options.breaks, options.date_order, "breaks")), 1
    if options.occasion_length is None:
        raise InputError(
            f"The sightings run from {dates.day_text(days.min())} to {dates.day_text(days.max())}. Say how to cut "
            "them into occasions: occasion_length (--occasion-length 7, or month, or year) or breaks (--breaks)."
        )
    anchored = options.start is not None
    start = dates.option_days([options.start], options.date_order, "start")[0] if anchored else days.min()
    breaks, unit = dates.regular_breaks(int(start), int(days.max()), options.occasion_length, anchored)
    if not exact and unit in ("day", "week"):
        raise InputError("The log has no day of the month, so occasion_length must be in months or years.")
    yearly = unit == "year" and breaks[1] - breaks[0] < 400
    return breaks, date.fromordinal(breaks[0]).year if yearly else 1


def _number_breaks(numbers: np.ndarray, options: LogOptions) -> tuple[np.ndarray, int]:
    """Occasions count from 1, unless they start at 0 or are years."""
    if options.breaks is not None:
        return _increasing(np.array([_whole("Each break", each) for each in options.breaks])), 1
    start = 1 if 1 <= numbers.min() < 1000 else int(numbers.min())
    start = start if options.start is None else _whole("start", options.start)
    length = (
        1
        if options.occasion_length in (None, "year")
        else _whole("occasion_length", options.occasion_length, 1)
    )
    check_occasions(1, int(numbers.max() - start) // length + 1)
    return np.arange(start, max(numbers.max(), start) + length + 1, length), start if length == 1 else 1


def _whole(name: str, value: Any, least: int = 0) -> int:
    return whole_number(name, int(value) if isinstance(value, str) and value.isdecimal() else value, least)


def _traits(
    table: Table,
    at: dict[str, int],
    rows: np.ndarray,
    animal: np.ndarray,
    ids: np.ndarray,
    notices: list[str],
) -> dict[str, np.ndarray]:
    """The other columns, where they have one value for each animal."""
    traits, unused = {}, []
    for number, name in enumerate(table.names or []):
        if number in at.values() or not name:
            continue
        try:
            values = pd.Series(to_covariate(table.columns[number], name, table)[rows], dtype=object).groupby(
                animal
            )
        except InputError:
            unused.append(name)
            continue
        conflict = (values.nunique() > 1).to_numpy()
        if conflict.any() and name.lower() in GROUP_NAMES:
            own = rows[animal == conflict.argmax()]
            spellings = [
                text for text in distinct_text(table.columns[number][own])[1] if text.lower() not in MISSING
            ]
            raise InputError(
                f"The animal {ids[own[0]]!r} has more than one {name} ({listing(spellings)}), in "
                f"{listing(table.place(row) for row in own)}. Correct them, or leave the doubtful ones blank."
            )
        if conflict.any():
            unused.append(name)
        else:
            traits[name] = to_covariate(values.first().to_numpy(), name)
    if unused:
        notices.append(
            f"These columns do not hold one value for each animal, and are not used: {listing(unused)}."
        )
    return traits


def _alike(ids: Sequence[str]) -> list[str]:
    spellings = Counter(label.lower() for label in set(ids))
    alike = sorted({label for label in ids if spellings[label.lower()] > 1}, key=lambda x: (x.lower(), x))
    if not alike:
        return []
    return [f"These IDs differ only in letter case, and were read as different animals: {listing(alike)}."]


def _doubts(data: Histories, options: LogOptions, both_in_one: bool) -> list[str]:
    """Where nothing but a shared ID links the sides, and it links many, the catalogues may be numbered apart."""
    shared, sides = linked_otherwise(data) & ~data.known, min(data.left.sum(), data.right.sum())
    if options.separate_ids or not shared.any() or both_in_one or shared.sum() < sides:
        return []
    return [
        f"{shared.sum()} IDs occur on both sides ({listing(np.array(data.ids)[shared], 4)}) and were linked, though "
        "no photograph shows both. If the left and right catalogues are numbered separately, set separate_ids "
        "(--separate-ids)."
    ]
