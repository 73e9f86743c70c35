"""When each sighting was made, in the finest steps in which the stations' effort is known too."""

from typing import NamedTuple

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.dates import DAY
from mmjax.data.cells.table import as_text
from mmjax.data.histories.logs.by_number import occasion_numbers, unread_days
from mmjax.data.histories.logs.moments import read_moments, read_seconds
from mmjax.data.histories.logs.timed import set_aside_untimed
from mmjax.data.roles.plan import Plan
from mmjax.data.traps.stations import Posts, Stations
from mmjax.data.traps.timing.effort import Operation, Series
from mmjax.errors import InputError


class Ticks(NamedTuple):
    """Time in the finest steps that are known, counted in each session from 0: days, or the log's own occasions."""

    tick: np.ndarray  # of each sighting; NaN if it has no time
    day: np.ndarray  # numbers that differ by 1 for days that follow each other
    second: np.ndarray
    each: int  # ticks to an occasion
    origins: np.ndarray | None = None  # of each session, in seconds, where ticks are cut from dates
    length: int = DAY  # of such a tick
    counts: np.ndarray | None = None  # of each session's, as far as the stations tell


def by_number(plan: Plan, rows: np.ndarray, operation: Operation) -> Ticks:
    options, columns = plan.options.log, plan.all("occasion") or plan.all("year")
    if operation.dated or options.start is not None or options.time_zone is not None:
        raise InputError(
            f"The log numbers its occasions (column {columns[0].label!r}), so dates cannot be used with it. "
            "Give the stations' effort as occ1, occ2 and so on, without start or time_zone; or name the log's "
            "dates (--column date=NAME)."
        )
    numbers = occasion_numbers(plan, columns, rows)[0]
    set_aside_untimed(plan, rows, np.isnan(numbers), columns[-1], "an occasion")
    least, (each, unit) = np.nanmin(numbers), dates.length_of(options.occasion_length or 1)
    if unit != "day":
        raise InputError("The log numbers its occasions, so occasion_length must be a whole number of them.")
    first = least if not operation.series and not 1 <= least < 1000 else 1
    day = 2 * np.unique(np.nan_to_num(numbers) * len(rows) + unread_days(plan, rows), return_inverse=True)[1]
    count = np.array([_width(operation.series)]) if operation.series else None
    return Ticks(numbers - first, day, read_seconds(plan, rows), each, counts=count)


def _width(series: list[Series]) -> int:
    widths = [each.values.shape[1] for each in series]
    if len(set(widths)) > 1:
        raise InputError(
            f"The stations have effort for {widths[0]} occasions, and the cameras have {widths[1]}. Give both the same."
        )
    return widths[0]


def chosen_start(plan: Plan) -> tuple[int | None, float]:
    """The day on which the first occasion starts, if it is given, and the time of day at which occasions change."""
    text = "" if plan.options.log.start is None else as_text(plan.options.log.start)
    dated = bool(text) and not dates.is_clock(text)
    day = int(dates.option_moments([text], plan.options.date_order, "start")[0][0]) if dated else None
    return day, float(np.nan_to_num(dates.second_of_day(text)))


def by_date(
    plan: Plan, rows: np.ndarray, session: np.ndarray, posts: Posts, stations: Stations, operation: Operation
) -> Ticks:
    moments, (day, clock), sessions = read_moments(plan, rows), chosen_start(plan), range(len(posts.sessions))
    each, unit = dates.length_of(plan.options.log.occasion_length or 1)
    bad = (moments.first < 0) | (moments.first != moments.last) | (np.isnan(moments.second) & (clock > 0))
    if unit not in ("day", "week") or (clock > 0 and np.isnan(moments.second).all()):
        raise InputError(
            "At stations, occasions are a number of days or weeks (--occasion-length 7), and can start at a "
            "time of day only if the log has times (--column time=NAME)."
        )
    set_aside_untimed(plan, rows, bad, plan.all("date", "year")[0], "a date")
    if day is not None and len(sessions) > 1:
        raise InputError(
            "Each session starts with its first deployment. Give start as a time of day alone, or leave it out."
        )
    if operation.dated and stations.session is None and len(sessions) > 1:
        raise InputError(
            "The log has several sessions, and the stations' dates do not say to which they belong. Give the "
            "stations a column named session too, with a row for each deployment; or pool the sessions "
            "(--column session=none)."
        )
    for series in operation.series:
        if series.clock not in (0, clock):
            raise InputError(
                f"The days of the stations' or cameras' columns start at {series.clock / 3600:02.0f}:00. Give "
                "that as start (--start)."
            )
    moment = np.where(bad, np.nan, moments.first * DAY + np.nan_to_num(moments.second))
    numbered, length = [x for x in operation.series if x.first_day is None], DAY
    if numbered:
        if day is None or operation.dated:
            raise InputError(
                "The log has dates, and the stations' or cameras' columns are numbered. Give the date of the "
                "first with start (--start), and no other dates; or head those columns with their dates."
            )
        days = numbered[0].days or each
        if plan.options.log.occasion_length is not None and each % days:
            raise InputError(
                f"The stations' columns are of {days} days. Give an occasion_length that is a multiple of it."
            )
        length, each, starts = days * DAY, max(each // days, 1), np.full(1, day * DAY + clock)
        ends: np.ndarray | None = starts + _width(numbered) * length
    else:
        known = np.array(
            [known_span(operation, stations, posts.station[posts.session == at], clock) for at in sessions]
        )
        seen = [moment[(session == at) & ~bad] for at in sessions]
        starts = (
            known[:, 0]
            if operation.dated
            else np.array([x.min() if len(x) else np.nanmin(moment) for x in seen])
        )
        ends = known[:, 1] if operation.dated else None
    origins = (starts - clock) // DAY * DAY + clock if day is None else np.full(1, day * DAY + clock)
    count = None if ends is None else np.maximum(np.ceil((ends - origins) / length), 1).astype(np.int64)
    shifted = np.nan_to_num(moment) - clock
    second = np.where(np.isnan(moments.second), np.nan, shifted % DAY)
    tick = (moment - origins[session]) // length
    return Ticks(tick, (shifted // DAY).astype(np.int64), second, each, origins, length, count)


def known_span(
    operation: Operation, stations: Stations, own: np.ndarray, clock: float
) -> tuple[float, float]:
    """The first and the last moment at which one of these stations may have worked."""
    if operation.spans is not None:
        rows = np.isin(stations.of_row, own)
        return operation.spans.early[rows, 0, 0].min(), operation.spans.late[rows, 0, 1].max()
    for series in operation.series:
        days = np.flatnonzero(series.values[own].any(axis=0)) + (series.first_day or 0)
        return (days[0] * DAY + clock, (days[-1] + 1) * DAY + clock) if len(days) else (0.0, 0.0)
    return 0.0, 0.0
