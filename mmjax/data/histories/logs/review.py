"""Whether the dates of a log bear out the primary periods that a column or the calendar gave."""

from dataclasses import replace

import numpy as np

from mmjax.data.cells.dates import day_text
from mmjax.data.cells.periods import Periods, by_midpoints, plain_length
from mmjax.data.histories.logs.moments import read_moments
from mmjax.data.remarks import Remarks, flag, option
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_UNEVEN = 1.5  # the most days that one unit of time stands for, over the fewest


def spare_days(plan: Plan, rows: np.ndarray) -> np.ndarray | None:
    """Each row's day, or -1, where the dates make no occasion. So they need not be legible."""
    if not plan.all("date", "month"):
        return None
    try:
        moments = read_moments(replace(plan, remarks=Remarks()), rows)
    except InputError:
        return None
    return np.where(moments.first == moments.last, moments.first, -1)


def review_periods(plan: Plan, periods: Periods, days: np.ndarray, shortest: float) -> None:
    """`shortest` is the length of an occasion, in days."""
    good = (periods.index >= 0) & (days > 0)
    index, days = periods.index[good], days[good]
    if not 1 < len(np.unique(index)) == len(periods.steps) + 1:
        return
    if text := _wide_gap(plan, [np.unique(days[index == at]) for at in range(index.max() + 1)], shortest):
        plan.remarks.doubt("closure", f"By {periods.source}, {text}")
    if plan.all("primary") and not plan.options.timed and (not text or "closure" in plan.remarks.accepted):
        _doubt_steps(plan, periods, by_midpoints(index, days, "the dates"))


def _wide_gap(plan: Plan, days: list[np.ndarray], shortest: float) -> str:
    """A period that is mostly one gap, of the kind that lies between periods, is hardly closed."""
    between = min(later[0] - earlier[-1] for earlier, later in zip(days, days[1:]))
    for own in (each for each in days if len(each) > 1):
        at = np.diff(own).argmax()
        gap = own[at + 1] - own[at]
        least = between / 2 if 0 < at < len(own) - 2 else 2 * between  # a lone day is no period of its own
        if gap >= max(plain_length(shortest), least, np.ptp(own) / 2):
            columns = [each.label for each in plan.all("primary")]
            named = f"{flag('unused', *columns)} and " * bool(columns)
            return (
                f"one closed primary period has no sighting from {day_text(own[at])} to {day_text(own[at + 1])}, "
                f"though some periods are only {between} days apart. Correct any wrong date; or, to part the periods "
                f"at such gaps, give {named}{option('primary-periods', str(gap // 2))}."
            )
    return ""


def _doubt_steps(plan: Plan, periods: Periods, dated: Periods) -> None:
    lengths = dated.steps / periods.steps
    if lengths.max() > _UNEVEN * lengths.min():
        own, true = ([f"{step:g}" for step in each.steps] for each in (periods, dated))
        plan.remarks.doubt(
            "intervals",
            f"By {periods.source}, the times between the primary periods are {listing(own, 30)}, but by their dates "
            f"they are {listing(true, 30)} {dated.unit}s. To use those, give {option('intervals', ','.join(true))}.",
        )
