"""The primary periods that the headings of a table of histories tell: c11, c12, c21; p1_1; 2001.1; or dates."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.periods import Periods, from_days, from_numbers, no_plain_gaps
from mmjax.data.histories.headings import with_spacing
from mmjax.data.histories.histories import Histories
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_GIVE = "the time from each occasion to the next, with 0 within a primary period, as in --intervals 0,0,1,0,0"
_JUMP = 10  # times the least step; 201912 to 202001 is no span of 89
_WEEK = 7


def with_primaries(plan: Plan, data: Histories) -> Histories:
    names = [each.name.removeprefix("H:") for each in plan.all("occasion")]
    try:
        periods = None if plan.headless or not names else _dated(plan, names) or _numbered(plan, names)
    except InputError:
        if not plan.options.timed:
            raise
        periods = None
    if periods is None and plan.options.timed:
        return with_spacing(plan, data)
    if periods is None:
        raise InputError(
            f"Nothing tells which of the {data.occasions} occasions make a primary period. Give {_GIVE}."
            if plan.options.primary_periods is True
            else f"primary_periods={plan.options.primary_periods!r} needs dates, and these histories have none in "
            f"their headings. Leave it out, and give {_GIVE}."
        )
    sizes = np.bincount(periods.index)
    remark_periods(plan, periods, sizes)
    return replace(data, intervals=periods.intervals(sizes), first_time=periods.first_time)


def remark_periods(plan: Plan, periods: Periods, sizes: np.ndarray) -> None:
    """Say which were found, of so many occasions each, and whether anything tells against them."""
    given, steps = plan.options.sizes, periods.steps
    if sum(given) == sizes.sum() and given != tuple(sizes):
        plan.remarks.doubt(
            "intervals",
            f"The intervals were followed, and make primary periods of {listing(given, 30)} occasions; but by "
            f"{periods.source} they are of {listing(sizes, 30)}. To keep to those, give just the times between "
            "them as intervals (--intervals).",
        )
        return
    plan.remarks.note(periods.notice(sizes, plan.options.timed))
    if len(steps) and not (plan.options.timed or periods.unit) and steps.max() >= _JUMP * steps.min():
        plan.remarks.doubt(
            "intervals",
            f"The numbers of the primary periods jump by {steps.max():g}, which was taken as a length of time. If they "
            "are only labels, give the times between the periods as intervals (--intervals).",
        )


def _dated(plan: Plan, names: list[str]) -> Periods | None:
    texts = [re.sub(r"^[Xx](?=\d)", "", name) for name in names]
    if not all(not text.isdecimal() or len(text) == 8 for text in texts) or not all(
        map(dates.readings, texts)
    ):
        return None
    days = dates.parse_dates(texts, plan.options.date_order, lambda at: f"The heading {names[at]!r}")
    for at in np.flatnonzero(np.diff(days) < 0)[:1]:
        raise InputError(
            f"The column {names[at]!r} comes before {names[at + 1]!r}. Put the occasions in the order of time."
        )
    periods = from_days(days, plan.options.primary_periods)
    if periods is None:
        raise no_plain_gaps(days, f"give {_GIVE}")
    return periods


def _numbered(plan: Plan, names: list[str]) -> Periods | None:
    if plan.options.primary_periods not in (True, "year") or len({re.sub(r"\d+", "0", x) for x in names}) > 1:
        return None
    for pairs, parted in _splits([re.findall(r"\d{1,9}", name) for name in names]):
        primary, secondary = pairs.T
        opens = np.diff(primary, prepend=-1) != 0
        step = np.diff(secondary, prepend=0)
        # Digits that run together are two numbers only if the second counts from 1 in each period.
        counted = (step[~opens] > 0).all() if parted else (np.where(opens, secondary, step) == 1).all()
        if counted and (np.diff(primary) >= 0).all() and 1 < opens.sum() < len(names):
            periods = from_numbers(primary, f"the headings {names[0]} ... {names[-1]}")
            bare = parted and plan.options.primary_periods is True and re.match(r"[Xx]?\d", names[0])
            if bare and _may_be_calendar(primary, secondary):
                years = " If each year is one, give primary_periods='year' (--primary-periods year)."
                raise InputError(
                    "The headings look like dates, and a primary period need not end with a month or a year. "
                    f"Give {_GIVE}.{years * bool(periods.unit)}"
                )
            return periods if plan.options.primary_periods is True or periods.unit == "year" else None
    return None


def _may_be_calendar(primary: np.ndarray, secondary: np.ndarray) -> bool:
    """5/31 and 6/1 may be of one period, as may 2031-12 and 2032-01; and 6/1 and 6/29 of two."""
    yearly, ahead, step = primary[0] > 1000, np.diff(primary), np.diff(secondary)
    cycle, near = (12, 2) if yearly else (31, _WEEK)
    counts = secondary[0] == 1 and (np.where(ahead, secondary[1:], step) == 1).all()
    if counts or secondary.max() > cycle or not (yearly or primary[-1] <= 12):
        return False
    return bool(((ahead == 1) & (cycle + step <= near) | (ahead == 0) & (step > _WEEK)).any())


def _splits(numbers: list[list[str]]) -> Iterator[tuple[np.ndarray, bool]]:
    """The ways to read each heading as two numbers, and whether a mark parts them."""
    if all(len(each) == 2 for each in numbers):
        yield np.array(numbers, int), True
    elif all(len(each) == 1 for each in numbers):
        for cut in (-1, -2, 1):
            parts = [(digits[:cut], digits[cut:]) for (digits,) in numbers]
            if all(map(all, parts)):
                yield np.array(parts, int), False
