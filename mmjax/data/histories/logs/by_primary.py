"""The occasions of a robust design: a log's primary periods, each cut into secondary occasions by itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmjax.data.cells import dates
from mmjax.data.cells.codes import check_occasions
from mmjax.data.cells.dates import DAY
from mmjax.data.cells.periods import Periods, by_midpoints, from_days, from_numbers, no_plain_gaps
from mmjax.data.cells.table import as_text
from mmjax.data.histories.logs.by_date import date_breaks, set_aside_vague
from mmjax.data.histories.logs.by_number import occasion_numbers, pooled_length, unread_days
from mmjax.data.histories.logs.moments import Moments, read_moments, read_seconds
from mmjax.data.histories.logs.review import review_periods, spare_days
from mmjax.data.histories.logs.timed import Timed, day_spans, set_aside_untimed
from mmjax.data.histories.primaries import remark_periods
from mmjax.data.remarks import Remarks, flag
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_NAME = f"name the column that holds them with {flag('primary', 'NAME')}"


def by_primary(plan: Plan, rows: np.ndarray) -> tuple[Timed, str] | None:
    """None if the intervals are given and nothing else tells the periods."""
    options, named, numbered = plan.options, bool(plan.all("primary")), bool(plan.all("occasion"))
    optional = options.timed and options.primary_periods is True and not named
    start = "" if options.log.start is None else as_text(options.log.start)
    anchored = options.log.breaks is not None or bool(start and (numbered or not dates.is_clock(start)))
    if optional and (anchored or numbered or not plan.all("date", "month")):
        return None
    _check(plan, anchored)
    moments = None if named and numbered else read_moments(plan, rows)
    days = None
    if moments is not None:
        set_aside_untimed(plan, rows, moments.first < 0, plan.all("date", "year")[0], "a date")
        days = np.where(moments.first < 0, -1, moments.first - (moments.second < dates.second_of_day(start)))
    periods = _of_dates(plan, moments, days) if moments and days is not None and not named else None
    periods = _of_column(plan, rows, days) if named else periods
    if periods is None:
        if optional:
            return None
        assert days is not None
        raise no_plain_gaps(days[days > 0], _NAME)
    if numbered or moments is None:
        timed, sizes = _by_number(plan, rows, periods.index)
    else:
        timed, sizes = _by_date(plan, rows, periods.index, moments)
    if moments is not None:
        placed = periods.index >= 0
        vague = placed & (timed.occasion < 0) & (not numbered) | (moments.first >= 0) & ~placed & (not named)
        set_aside_vague(plan, rows, vague)
    check_occasions(1, int(sizes.sum()))
    remark_periods(plan, periods, sizes)
    if days is None and (days := spare_days(plan, rows)) is not None:
        dated = (days > 0) & (periods.index >= 0)
        _refuse_overlaps(plan, rows[dated], periods.index[dated], days[dated])
    if days is not None and (named or isinstance(options.primary_periods, str) or plan.all("year")):
        review_periods(plan, periods, days, _shortest(plan))
    timed = timed._replace(
        occasion=np.where(timed.occasion < 0, -1, (sizes.cumsum() - sizes)[periods.index] + timed.occasion),
        occasions=int(sizes.sum()),
        first_time=periods.first_time,
        intervals=periods.intervals(sizes),
    )
    return timed, "by their numbers" if numbered else "from each primary period's first sighting to its last"


def _check(plan: Plan, anchored: bool) -> None:
    dated, rule = bool(plan.all("date", "month")), plan.options.primary_periods
    if not plan.all("primary") and not dated:
        lacks = (
            "Nothing tells the log's primary periods"
            if rule is True
            else f"primary_periods={rule!r} needs dates"
        )
        raise InputError(
            f"{lacks}. Either {_NAME}, or give the time from each occasion to the next, with 0 within a primary "
            "period, as in --intervals 0,0,1,0,0."
        )
    if not plan.all("occasion") and not dated:
        raise InputError(
            f"Nothing tells the occasions within a primary period. Name their column with {flag('occasion', 'NAME')} "
            f"or {flag('date', 'NAME')}."
        )
    if anchored:
        raise InputError(
            "The occasions start afresh in each primary period, so breaks do not apply, and start can only be a time "
            "of day, for dates. Leave it out; or set the periods yourself, with intervals of 0 within one "
            "(--intervals), and no column or rule for them."
        )
    if not plan.all("occasion") and plan.options.log.occasion_length is None:
        raise InputError(
            "Say how to cut each primary period into occasions: occasion_length (--occasion-length 1, or 7, or "
            f"month). If a column numbers the occasions, name it with {flag('occasion', 'NAME')}."
        )


def _shortest(plan: Plan) -> int:
    """The days in an occasion."""
    length = plan.options.log.occasion_length
    step, unit = (1, "day") if length is None or plan.all("occasion") else dates.length_of(length)
    return step * (1 if unit in ("day", "week") else 31)


def _of_dates(plan: Plan, moments: Moments, days: np.ndarray) -> Periods | None:
    rule, shortest = plan.options.primary_periods, _shortest(plan)
    # A row that may be from any day of a month or a year must not bridge a gap.
    good = (days > 0) & (moments.last - moments.first < {"year": 366, "month": 31}.get(str(rule), shortest))
    if not good.any():
        raise InputError(
            "The dates are too vague to tell the primary periods. Give primary_periods='year' (--primary-periods "
            f"year), or {_NAME}."
        )
    periods = from_days(days[good], rule, shortest)
    if rule is True and plan.all("year"):
        years = from_days(days[good], "year")
        same = periods and years and np.array_equal(periods.index, years.index)
        periods = years if years and len(years.steps) and (same or periods is None) else periods
    return periods and _for_all(periods, good)


def _for_all(periods: Periods, good: np.ndarray) -> Periods:
    """With -1 for the rows that have no period."""
    index = np.full(len(good), -1)
    index[good] = periods.index
    return replace(periods, index=index)


def _of_column(plan: Plan, rows: np.ndarray, days: np.ndarray | None) -> Periods:
    """Numbers and years give their own order and spacing. Words take those of their dates, if there are any."""
    columns = plan.all("primary")
    source = f"the column {listing(repr(each.label) for each in columns)}"
    own = _with_order(plan, _orders_primaries(plan))
    quiet = own if days is None else replace(own, remarks=Remarks())
    numbers, labels, intervals = occasion_numbers(quiet, columns, rows)
    set_aside_untimed(plan, rows, np.isnan(numbers), columns[-1], "a primary period")
    good = ~np.isnan(numbers) & (True if days is None else days > 0)
    if not good.any():
        raise InputError(f"No row has both a date and a primary period in {source}. Fill them in.")
    periods = from_numbers(numbers[good], source)
    if days is not None:
        if labels:
            middles = pd.Series(days[good]).groupby(periods.index).median().to_numpy()
            periods = by_midpoints(middles.argsort().argsort()[periods.index], days[good], source)
        _refuse_overlaps(plan, rows[good], periods.index, days[good])
    elif intervals is not None:
        times = np.append(0, intervals.cumsum())[np.unique(numbers[good]).astype(int) - 1]
        periods = replace(periods, steps=np.diff(times))
    return _for_all(periods, good)


def _orders_primaries(plan: Plan) -> bool:
    """Whether `occasion_order` lists the primary periods, and not the occasions within them."""
    listed = {as_text(each).casefold() for each in plan.options.log.occasion_order or ()}
    return any(
        listed & {label.casefold() for label in each.labels} for each in plan.all("primary")
    ) and not any(listed == {label.casefold() for label in each.labels} for each in plan.all("occasion"))


def _with_order(plan: Plan, kept: bool) -> Plan:
    log = plan.options.log if kept else replace(plan.options.log, occasion_order=None)
    return replace(plan, options=replace(plan.options, log=log))


def _refuse_overlaps(plan: Plan, rows: np.ndarray, primary: np.ndarray, days: np.ndarray) -> None:
    grouped = pd.Series(days).groupby(primary)
    for late, early in zip(grouped.idxmax().to_numpy(), grouped.idxmin().to_numpy()[1:]):
        if days[late] > days[early]:
            first, second = (
                f"{plan.table.place(row)} is of {dates.day_text(day)}, in "
                + "/".join(repr(each.values[each.index[row]]) for each in plan.all("primary"))
                for row, day in ((rows[at], days[at]) for at in (late, early))
            )
            raise InputError(
                f"The primary periods overlap: {first}, but {second}. Correct the date or the period. If the periods "
                f"are counted afresh each year, name both columns, as in {flag('primary', 'year', 'session')}. If they "
                "are not numbered in the order of time, list them in occasion_order (--occasion-order)."
            )


def _by_number(plan: Plan, rows: np.ndarray, primary: np.ndarray) -> tuple[Timed, np.ndarray]:
    """The rows, with their occasions counted afresh in each period; and how many occasions each period has."""
    columns = plan.all("occasion")
    numbers = occasion_numbers(_with_order(plan, not _orders_primaries(plan)), columns, rows)[0]
    set_aside_untimed(plan, rows, np.isnan(numbers), columns[-1], "an occasion")
    good = ~np.isnan(numbers) & (primary >= 0)
    grouped = pd.Series(numbers[good]).groupby(primary[good])
    if grouped.ngroups <= primary.max():
        row = rows[np.argmax((primary >= 0) & ~np.isin(primary, primary[good]))]
        raise InputError(
            f"{plan.table.place(row)}: no row of its primary period has an occasion. Give them one."
        )
    first, last = _spans(plan, grouped.min().to_numpy(), grouped.max().to_numpy())
    length = pooled_length(plan)
    check_occasions(1, int(((last - first) // length + 1).sum()))
    within = np.where(good, (numbers - first[primary]) // length, -1).astype(np.int64)
    visit = pd.factorize(np.nan_to_num(numbers) * (primary.max() + 2) + primary)[0]
    day = 2 * pd.factorize(visit * len(rows) + unread_days(plan, rows))[0]  # so that no day follows another
    timed = Timed(within, day, read_seconds(plan, rows), 0, 1.0, np.zeros(0))
    return timed, ((last - first) // length + 1).astype(np.int64)


def _spans(plan: Plan, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last occasion of each period, from those with a sighting. They count afresh, or run on."""
    sizes = np.array(plan.options.sizes) * pooled_length(plan)  # the intervals place the empty occasions
    if len(first) < 2 or (first[1:] <= last[:-1]).any():
        first = np.full_like(first, first.min()) if first.min() <= 1 else first
        return first, first + sizes - 1 if len(sizes) == len(first) and (first + sizes > last).all() else last
    ends = sizes.cumsum()
    if len(ends) == len(first) and (ends - sizes < first).all() and (last <= ends).all():
        return ends - sizes + 1, ends
    if first[0] >= 1 and last[-1] <= sizes.sum():
        return np.append(1, first[1:]), np.append(first[1:] - 1, sizes.sum())
    skipped = [f"before {first[0]:g}"] * bool(first[0] > 1)
    skipped += [f"between {a:g} and {b:g}" for a, b in zip(last, first[1:]) if b > a + 1]
    if skipped:
        plan.remarks.note(
            f"The occasions run on through the primary periods. None was made {listing(skipped)}, where there is no "
            "sighting to tell the period. To keep such occasions, give intervals (--intervals)."
        )
    return first, last


def _by_date(plan: Plan, rows: np.ndarray, primary: np.ndarray, moments: Moments) -> tuple[Timed, np.ndarray]:
    """As `_by_number`."""
    within, spans, clock = np.full(len(rows), -1), [], np.nan
    for number in range(primary.max() + 1):
        own = Moments(*(each[primary == number] for each in moments))
        days, clocks, _ = date_breaks(plan, own, timeless=bool(np.isnan(moments.second).all()))
        clock = clocks[0]
        early, late = (np.searchsorted(days * DAY + np.nan_to_num(clock), x, "right") - 1 for x in own.bounds)
        within[primary == number] = np.where((early == late) & (late < len(days) - 1), early, -1)
        spans.append(day_spans(days, len(days) - 1))
    day, second = moments.since(float(np.nan_to_num(clock)))
    timed = Timed(within, day, second, 0, 1.0, np.zeros(0), bool(np.isnan(clock)), np.concatenate(spans))
    return timed, np.array(list(map(len, spans)))
