"""Occasions that are cut from dates and times."""

from datetime import date

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.codes import MOST_OCCASIONS, check_occasions
from mmjax.data.cells.dates import DAY
from mmjax.data.cells.table import as_text
from mmjax.data.histories.logs.moments import Moments, read_moments
from mmjax.data.histories.logs.timed import (
    MANY,
    Timed,
    day_spans,
    given_breaks,
    increasing,
    set_aside_untimed,
)
from mmjax.data.remarks import flag
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError


def by_date(plan: Plan, rows: np.ndarray, least: int) -> tuple[Timed, str]:
    moments, remarks = read_moments(plan, rows), plan.remarks
    bad = moments.first < 0
    set_aside_untimed(plan, rows, bad, plan.all("date", "year")[0], "a date")
    timeless = bool(np.isnan(moments.second).all())
    days, clocks, first_time = date_breaks(plan, Moments(*(each[~bad] for each in moments)), timeless)
    breaks = increasing(days * DAY + np.nan_to_num(clocks))
    count = max(len(breaks) - 1, least * (plan.options.log.breaks is None))
    if len(breaks) - 1 > MOST_OCCASIONS and plan.options.log.breaks is None:
        ends = [np.where(bad, np.inf, moments.first).argmin(), moments.first.argmax()]
        span = " to ".join(
            f"{dates.day_text(moments.first[at])} in {plan.table.place(rows[at])}" for at in ends
        )
        raise InputError(
            f"The sightings run from {span}, which makes {len(breaks) - 1:,} occasions. The limits are "
            f"{MOST_OCCASIONS:,} occasions: correct a mistyped date, choose longer occasions, or give breaks."
        )
    check_occasions(1, count)
    early, late = (np.searchsorted(breaks, each, "right") - 1 for each in moments.bounds)
    outside = ~bad & ((late < 0) | (early >= len(breaks) - 1))
    vague = ~bad & (
        (early != late) | (outside & (moments.first != moments.last) & (plan.options.log.breaks is None))
    )
    outside &= ~vague
    shift = np.nan_to_num(clocks[0])
    first, second, last = (
        dates.moment_text(each) for each in (breaks[0], breaks[1] - (not shift), breaks[-1] - (not shift))
    )
    first, second, last = (each if shift else each[:10] for each in (first, second, last))
    remarks.set_aside(plan.table, np.unique(rows[outside]), f"from before {first} or after {last}")
    set_aside_vague(plan, rows, vague)
    occasion = np.where(bad | outside | vague, -1, early)
    timed = Timed(
        occasion, *moments.since(shift), count, first_time, np.ones(count - 1), bool(np.isnan(clocks).all())
    )
    return timed._replace(days=day_spans(days, count)), f"the first from {first} to {second}"


def set_aside_vague(plan: Plan, rows: np.ndarray, vague: np.ndarray) -> None:
    plan.remarks.set_aside(
        plan.table, np.unique(rows[vague]), "whose date or time is too vague to tell their occasion"
    )
    if vague.mean() > MANY:
        plan.remarks.doubt(
            "set-aside", f"{vague.mean():.0%} of the sightings are too vaguely dated. Try longer occasions."
        )


def date_breaks(plan: Plan, moments: Moments, timeless: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The day of each break; its time of day, or NaN; and the label of the first occasion."""
    days, clocks, first_time = _breaks(plan, moments)
    if np.nanmax(clocks, initial=0) > 0 and timeless:
        raise InputError(
            "The occasions are to start at a time of day, but the log has no times. Name their column "
            "(--column time=NAME, or hour=NAME), or give dates alone."
        )
    return days, clocks, first_time


def _breaks(plan: Plan, moments: Moments) -> tuple[np.ndarray, np.ndarray, float]:
    options, order = plan.options.log, plan.options.date_order
    if options.breaks is not None:
        return *dates.option_moments(given_breaks(options), order, "breaks"), 1.0
    if options.occasion_length is None:
        raise InputError(
            f"The sightings run from {dates.day_text(moments.first.min())} to {dates.day_text(moments.last.max())}. "
            "Say how to cut them into occasions: occasion_length (--occasion-length 7, or month, or year) or breaks "
            f"(--breaks). If a column numbers the occasions, name it with {flag('occasion', 'NAME')}."
        )
    step, unit = dates.length_of(options.occasion_length)
    precise = moments.last - moments.first < {"year": 366, "month": 31}.get(unit, 1)
    if not precise.any():
        lacks, units = ("month", "years") if unit == "month" else ("day of the month", "months or years")
        raise InputError(f"The log has no {lacks}, so occasion_length must be in {units}.")
    known = Moments(*(each[precise] for each in moments))
    text = "" if options.start is None else as_text(options.start)
    anchored, clock = bool(text) and not dates.is_clock(text), dates.second_of_day(text)
    days = np.concatenate([known.first, known.last]) - np.tile(known.second < clock, 2)
    start = dates.option_moments([text], order, "start")[0][0] if anchored else days.min()
    breaks = dates.regular_breaks(int(start), int(days.max()), step, unit, anchored)
    yearly = unit == "year" and breaks[1] - breaks[0] < 400
    return breaks, np.full(len(breaks), clock), float(date.fromordinal(breaks[0]).year if yearly else 1)
