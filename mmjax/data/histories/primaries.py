"""The primary periods that the headings of a table of histories tell: c11, c12, c21; p1_1; 2001.1; or dates."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.periods import Periods, from_days, from_numbers, no_plain_gaps
from mmjax.data.histories.histories import Histories
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError

_GIVE = "the time from each occasion to the next, with 0 within a primary period, as in --intervals 0,0,1,0,0"


def with_primaries(plan: Plan, data: Histories) -> Histories:
    names = [each.name.removeprefix("H:") for each in plan.all("occasion")]
    periods = None if plan.headless or not names else _dated(plan, names) or _numbered(plan, names)
    if periods is None:
        raise InputError(
            f"Nothing tells which of the {data.occasions} occasions make a primary period. Give {_GIVE}."
            if plan.options.primary_periods is True
            else f"primary_periods={plan.options.primary_periods!r} needs dates, and these histories have none in "
            f"their headings. Leave it out, and give {_GIVE}."
        )
    sizes = np.bincount(periods.index)
    plan.remarks.note(periods.notice(sizes, timed=False))
    return replace(data, intervals=periods.intervals(sizes), first_time=periods.first_time)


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
            return periods if plan.options.primary_periods is True or periods.unit == "year" else None
    return None


def _splits(numbers: list[list[str]]) -> Iterator[tuple[np.ndarray, bool]]:
    """The ways to read each heading as two numbers, and whether a mark parts them."""
    if all(len(each) == 2 for each in numbers):
        yield np.array(numbers, int), True
    elif all(len(each) == 1 for each in numbers):
        for cut in (-1, -2, 1):
            parts = [(digits[:cut], digits[cut:]) for (digits,) in numbers]
            if all(map(all, parts)):
                yield np.array(parts, int), False
