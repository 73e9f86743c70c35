"""Days to the primary periods of a robust design: by the calendar, or by the gaps between them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from mmjax.data.cells.dates import EPOCH
from mmjax.data.cells.spacing import unit_for
from mmjax.errors import InputError, listing

# Gaps are unmistakable if the least between periods is this many times the longest within one, is no weekend, and is
# at least this share of the longest period.
_TIMES_LONGER, _LEAST_GAP, _LEAST_SHARE = 3, 5, 0.5


@dataclass(frozen=True)
class Periods:
    index: np.ndarray  # the period of each day or row, counted from 0
    steps: np.ndarray  # the time from each period to the next
    source: str  # completes "The primary periods were taken from"
    unit: str = ""
    first_time: float = 1.0

    def intervals(self, sizes: np.ndarray) -> np.ndarray:
        """For periods of so many occasions."""
        found = np.zeros(sizes.sum() - 1)
        found[sizes.cumsum()[:-1] - 1] = self.steps
        return found

    def notice(self, sizes: np.ndarray, timed: bool) -> str:
        text = f"The primary periods were taken from {self.source}: {len(sizes)}, of {listing(sizes, 30)} occasions."
        if timed or len(sizes) < 2:
            return text
        unit = f" {self.unit}s. Rates are for one {self.unit}" if self.unit else ""
        steps = listing((f"{each:g}" for each in self.steps), 30)
        return f"{text} The times between them are {steps}{unit}. For others, give intervals (--intervals)."


def from_numbers(numbers: np.ndarray, source: str) -> Periods:
    """Periods that are numbered, or are years."""
    labels, index = np.unique(numbers, return_inverse=True)
    steps = np.diff(labels).astype(float)
    if labels[0] > 1000 and labels[-1] < 2200:
        return Periods(index, steps, source, "year", float(labels[0]))
    return Periods(index, steps, source)


def from_days(days: np.ndarray, rule: bool | str | float, shortest: float = 1) -> Periods | None:
    """`rule` is "year", "month", the longest gap within a period, or True to find that gap; None if it cannot.

    Gaps that are no longer than `shortest`, the length of an occasion, say nothing.
    """
    months = (days - EPOCH).astype("M8[D]").astype("M8[M]").astype(np.int64)
    if rule == "year":
        return from_numbers(1970 + months // 12, "the calendar years")
    if rule == "month":
        labels, index = np.unique(months, return_inverse=True)
        return Periods(index, np.diff(labels).astype(float), "the calendar months", "month")
    distinct = np.unique(days)
    longest = _plain_gap(distinct, shortest) if rule is True else float(rule)
    if longest is None:
        return None
    gaps = np.diff(distinct)
    source = f"gaps of more than {longest:g} days"
    if rule is True:
        source = (
            f"the gaps of {gaps[gaps > longest].min()} days or more (none within one is over {longest:g})"
        )
    return by_midpoints(np.searchsorted(distinct[1:][gaps > longest], days, "right"), days, source)


def by_midpoints(index: np.ndarray, days: np.ndarray, source: str) -> Periods:
    """Periods that are as far apart as their middles, in the unit that suits the usual gap."""
    middles = np.array(
        [(days[index == at].min() + days[index == at].max()) / 2 for at in range(index.max() + 1)]
    )
    steps = np.diff(middles)
    length, unit = unit_for(float(np.median(steps))) if len(steps) else (1, "")
    return Periods(index, np.maximum(np.round(steps / length, 3), 0.001), source, unit)


def no_plain_gaps(days: np.ndarray, other: str) -> InputError:
    distinct = np.unique(days)
    gaps = listing(np.unique(np.diff(distinct))[::-1], 6) or "0"
    return InputError(
        f"The dates from {date.fromordinal(distinct[0])} to {date.fromordinal(distinct[-1])} do not fall plainly into "
        f"primary periods: their gaps are of {gaps} days. Give primary_periods (--primary-periods) as year, month or "
        f"the longest gap in days within one; or {other}."
    )


def plain_length(usual: float) -> float:
    """The least gap that stands out among gaps of so many days."""
    return max(_TIMES_LONGER * usual, _LEAST_GAP)


def _plain_gap(days: np.ndarray, shortest: float) -> float | None:
    """The longest gap within a period, if just one choice of it makes the gaps unmistakable."""
    gaps, found = np.diff(days), []
    sizes = np.unique(gaps)
    for within, between in zip(sizes, sizes[1:]):
        if between >= plain_length(max(within, shortest)):
            spans = np.array([np.ptp(each) for each in np.split(days, np.flatnonzero(gaps > within) + 1)])
            if between >= _LEAST_SHARE * spans.max() and (spans > 0).mean() > 0.5:
                found.append(float(within))
    return found[0] if len(found) == 1 else None
