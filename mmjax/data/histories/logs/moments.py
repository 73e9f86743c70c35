"""When each row of a log was made, as closely as the log says it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells import dates
from mmjax.data.cells.dates import DAY
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError


class Moments(NamedTuple):
    """A row with no day of the month, or no month, may be from any day between its first and its last."""

    first: np.ndarray  # days as `date.toordinal` counts them; -1 where there is no date
    last: np.ndarray
    second: np.ndarray  # of the day; NaN where there is no time

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The earliest and the latest second that each row may be from."""
        early, late = np.nan_to_num(self.second), np.nan_to_num(self.second, nan=DAY - 1)
        return self.first * DAY + early, self.last * DAY + late

    def since(self, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Each row's day and its second in that day, where days begin so many seconds after midnight."""
        moment = self.first * DAY + self.second - shift
        return np.where(np.isnan(moment), self.first, moment // DAY).astype(np.int64), moment % DAY


def read_moments(plan: Plan, rows: np.ndarray) -> Moments:
    column, second = plan.one("date"), read_seconds(plan, rows)
    if column is None:
        first, last = _from_parts(plan, rows)
        second = np.where(first == last, second, np.nan)
    else:
        index, texts = _taken(column.days, rows)
        first = last = dates.parse_dates(
            texts, plan.options.date_order, lambda at: plan.table.place(rows[np.argmax(index == at)])
        )[index]
    return _in_zone(plan, rows, Moments(first, last, second))


def _taken(column: Column, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    index, used = pd.factorize(column.index[rows])
    return index, [column.values[at] for at in used]


def _part(plan: Plan, role: str, rows: np.ndarray) -> np.ndarray:
    """-1 where it is unknown, and NaN where it is no number."""
    column = plan.one(role)
    if column is None:
        return np.full(len(rows), -1.0)
    texts = [dates.month_number(value) if role == "month" else value for value in column.values]
    whole = Column(0, "", np.array(texts, object)).whole
    return np.where(column.present, np.maximum(whole, -1), -1)[column.index[rows]]


def _from_parts(plan: Plan, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wildbook writes an unknown month or day as 0 or -1."""
    year, month, day = (
        np.nan_to_num(_part(plan, role, rows), nan=10_000) for role in ("year", "month", "day")
    )
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900) * (year > 0), year)
    valid = (year > 1000) & (year < 9999) & (month <= 12) & (day <= 31)
    start = np.where(valid, (year - 1970) * 12 + np.maximum(month, 1) - 1, 0).astype(np.int64).astype("M8[M]")
    first, end = (
        each.astype("M8[D]").astype(np.int64) + dates.EPOCH
        for each in (start, start + np.where(month < 1, 12, 1).astype("m8[M]"))
    )
    exact = (month >= 1) & (day >= 1)
    first = np.where(exact, first + day - 1, first).astype(np.int64)
    return np.where(valid & (first < end), first, -1), np.where(exact, first, end - 1)


def read_seconds(plan: Plan, rows: np.ndarray) -> np.ndarray:
    """Each row's time of day. Where all are midnight, they are only a way of writing dates."""
    for column in [*plan.all("time"), *plan.all("date")]:
        index, texts = _taken(column, rows)
        compact = column in plan.all("time") and column.share(dates.is_compact_clock) > 0.9
        seconds = np.array([dates.second_of_day(text, compact) for text in texts])
        if (seconds > 0).any():
            return seconds[index]
    hour, minute = _part(plan, "hour", rows), np.maximum(_part(plan, "minute", rows), 0)
    seconds = np.where((hour >= 0) & (hour < 24) & (minute < 60), 3600 * hour + 60 * minute, np.nan)
    return np.where(seconds > 0, seconds, np.nan)  # a form that is left at 0:00 says nothing


def _in_zone(plan: Plan, rows: np.ndarray, moments: Moments) -> Moments:
    """Times are read as they are written, unless they say how far they are from UTC and a zone is given."""
    zone, column, offsets = plan.options.log.time_zone, None, np.full(len(rows), np.nan)
    for column in [*plan.all("date"), *plan.all("time")]:
        if column.share(lambda text: not np.isnan(dates.offset_of(text))):
            index, texts = _taken(column, rows)
            offsets = np.array([dates.offset_of(text) for text in texts])[index]
            break
    if zone is None:
        if column and (offsets == 0).all() and not np.isnan(moments.second).all():
            way = "To use the days of the study area, give time_zone (--time-zone Australia/Sydney)."
            if column.name in plan.table.zoneless:
                text = f"The times in the column {column.label!r} name no time zone, so the days are those of UTC."
                plan.remarks.doubt("time-zone", f"{text} {way}")
            else:
                plan.remarks.note(
                    f"The times in the column {column.label!r} are in UTC, and so are the days. {way}"
                )
        return moments
    if np.isnan(offsets).all():
        raise InputError(
            "time_zone: no time in the log says how far it is from UTC, as 21:05Z or 21:05+10:00 does, so the times "
            "are read as they are written. Leave it out."
        )
    known = ~np.isnan(offsets) & (moments.first > 0)
    local = dates.in_zone((moments.first * DAY + np.nan_to_num(moments.second) - offsets)[known], zone)
    first, second = moments.first.copy(), moments.second.copy()
    first[known], second[known] = local // DAY, local % DAY
    return Moments(first, first, second)
