"""The times of occasions whose labels are dates, months or years."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from mmjax.data.cells.dates import ORDERS, month_number, readings

_EVEN = 1.2  # gaps within this ratio are one interval, as when a yearly survey moves by some weeks
_LONGEST_GAP = 40  # years; 1902 and then 2001 are the second survey of 2019 and the first of 2020
_YEAR, _MONTH = 365.25, 365.25 / 12


class Spacing(NamedTuple):
    times: np.ndarray
    unit: str

    @property
    def rising(self) -> bool:
        return bool((np.diff(self.times) > 0).all())

    @property
    def intervals(self) -> np.ndarray:
        """Ones if they are even."""
        gaps = np.diff(self.times)
        return np.ones(len(gaps)) if gaps.max() <= _EVEN * gaps.min() else np.round(gaps, 3)


def spacings(labels: Sequence[str], order: str | None = None) -> list[Spacing]:
    """One for each way of reading the labels as times; none if they are not times."""
    if len(labels) < 2:
        return []
    bare = [_without_prefix(label) for label in labels]
    found = [readings(label) for label in bare]
    orders = [each for each in ([order] if order else ORDERS) if all(each in ways for ways in found)]
    if orders:
        return [
            _of_days(days) for days in dict.fromkeys(tuple(ways[each] for ways in found) for each in orders)
        ]
    years = [re.fullmatch(r"((?:19|20)\d\d)(?:[-/.](\d\d|\d{4}))?", label) for label in bare]
    if all(each and (not each[2] or int(each[2]) % 100 == (int(each[1]) + 1) % 100) for each in years):
        times = np.array([float(each[1]) for each in years if each])
        return [Spacing(times, "year")] if np.abs(np.diff(times)).max() < _LONGEST_GAP else []
    months = [_month(label) for label in _with_centuries(bare)]
    if any(each is None for each in months) or len({each[0] is None for each in months if each}) > 1:
        return []
    times = np.array([12.0 * (each[0] or 0) + each[1] for each in months if each])
    if times.max() <= 12:  # with no years, each month is the next of its name
        times = np.concatenate([[0], np.cumsum((np.diff(times) - 1) % 12 + 1)])
    return [Spacing(times, "month")]


def looks_dated(label: str) -> bool:
    """As Jan-19 or 01/15 does, though it may be a day or a month of some year."""
    parts = re.findall(r"\d+|[^\W\d_]+", label)
    named = (
        len(parts) == 2
        and sum(map(str.isdecimal, parts)) == 1
        and all(month_number(x).isdecimal() for x in parts)
    )
    return named or re.fullmatch(r"\d\d?/\d\d?", label) is not None


def _without_prefix(label: str) -> str:
    """As in R's X2019.03.25, or "year 2019"."""
    found = re.match(r"([^\W\d_]+)[ _.]?(?=\d)", label)
    return label[found.end() :] if found and not month_number(found[1]).isdecimal() else label


def _with_centuries(labels: list[str]) -> list[str]:
    """Jan-19, Feb-19, Jan-20 are months if the number holds still from one month to another, as a day would not."""
    found = [re.fullmatch(r"([^\W\d_]+)[-. ]?(\d\d)", label) for label in labels]
    steps = np.diff([int(each[2]) for each in found if each])
    if not all(found) or not (steps == 0).any() or not np.isin(steps, (0, 1)).all():
        return labels
    return [f"{each[1]} 20{each[2]}" for each in found if each]


def _month(label: str) -> tuple[int | None, int] | None:
    if found := re.fullmatch(r"((?:19|20)\d\d)[-/.](0[1-9]|1[0-2])", label):
        return int(found[1]), int(found[2])
    if found := re.fullmatch(r"(0?[1-9]|1[0-2])[-/.]((?:19|20)\d\d)", label):
        return int(found[2]), int(found[1])
    parts = re.findall(r"\d+|[^\W\d_]+", label)
    names = [month_number(part) for part in parts if not part.isdecimal()]
    years = [int(part) for part in parts if part.isdecimal() and len(part) == 4]
    if len(names) == 1 and names[0].isdecimal() and len(parts) == 1 + len(years) < 3:
        return years[0] if years else None, int(names[0])
    return None


def _of_days(days: Sequence[date]) -> Spacing:
    """The unit is the longest that suits the usual gap."""
    if len({day.day for day in days}) == 1:
        months = np.array([12.0 * day.year + day.month for day in days])
        yearly = np.median(np.abs(np.diff(months))) >= 10
        return Spacing(months / 12, "year") if yearly else Spacing(months, "month")
    counts = np.array([float(day.toordinal()) for day in days])
    length, unit = unit_for(float(np.median(np.abs(np.diff(counts)))))
    return Spacing(counts / length, unit)


def unit_for(usual: float) -> tuple[float, str]:
    """The longest unit that suits a gap of so many days: its length, and its name."""
    return next(
        (length, unit)
        for length, unit in ((_YEAR, "year"), (_MONTH, "month"), (7, "week"), (1, "day"))
        if usual >= 0.85 * length or length == 1
    )
