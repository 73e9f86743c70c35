"""What the headings of the occasions say of their order and spacing. They never change the order."""

from dataclasses import replace

import numpy as np

from mmjax.data.cells.spacing import looks_dated, spacings
from mmjax.data.cells.table import closing_numbers, order_notices, stem
from mmjax.data.histories.histories import Histories
from mmjax.data.remarks import Remarks
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing

_EVEN = "the occasions were taken to be evenly spaced."
_GIVE = "For survival, give the times between them in intervals (--intervals)."
_UNSORTED = (
    "The dates in the headings are not in the order of time. If the columns are not either, sort them."
)


def with_spacing(plan: Plan, data: Histories) -> Histories:
    names, remarks = [each.name.removeprefix("H:") for each in plan.all("occasion")], plan.remarks
    found = spacings(names, plan.options.date_order)
    rising = [each for each in found if each.rising]
    if not rising and not plan.chose("occasion"):
        for text in order_notices(names) or [_UNSORTED] * bool(found):
            remarks.doubt("occasions", text)
    if plan.options.timed or not names:
        return data
    if not found:
        _doubt_jumps(names, remarks)
    elif len({tuple(each.intervals) for each in rising}) > 1:
        ways = "Give date_order (--date-order), or intervals (--intervals)."
        remarks.doubt("intervals", f"The dates in the headings can be read in two orders, so {_EVEN} {ways}")
    elif rising and ((intervals := rising[0].intervals) != 1).any():
        at, unit = int(intervals.argmax()), rising[0].unit
        remarks.note(
            f"The headings jump from {names[at]} to {names[at + 1]}, so the intervals were taken from them: "
            f"{listing((f'{each:g}' for each in intervals), 30)} {unit}s. Survival is for one {unit}. For another "
            "unit, give intervals (--intervals)."
        )
        return replace(data, intervals=intervals)
    return data


def _doubt_jumps(names: list[str], remarks: Remarks) -> None:
    numbers = np.array([number for _, number in closing_numbers(names)])
    steps, counted = np.diff(numbers), len(numbers) == len(names) and len(set(map(stem, names))) == 1
    if not counted and all(map(looks_dated, names)):
        remarks.doubt("intervals", f"The headings look like dates, but have no year, so {_EVEN} {_GIVE}")
    elif len(numbers) == len(names) and len(set(steps)) > 1 and steps.min() > 0:
        at, firsts = int(steps.argmax()), np.append(numbers[0], numbers[1:][steps > 1])
        text = f"The headings jump from {names[at]} to {names[at + 1]}, but {_EVEN} {_GIVE}"
        if (firsts % 10 == 1).all() and firsts[0] > 1:  # 11, 12, 21, 22 are the days of primary periods
            remarks.note(
                f"{text} If they are primary periods, fit the family robust (--primary-periods auto)."
            )
        else:
            remarks.doubt("intervals", text)
