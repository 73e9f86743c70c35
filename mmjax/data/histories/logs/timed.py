"""Rows of a log that have their occasions, however these were found."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells.dates import DAY
from mmjax.data.options import LogOptions
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

MANY = 0.1  # a larger share of rows with no usable time is a doubt
_ONE_VISIT = 12 * 3600  # sightings that are closer than this, across a break, are of one night or one day
_BREAKS = "breaks must be three or more increasing values: each occasion's start, and then the end."


class Timed(NamedTuple):
    occasion: np.ndarray  # -1 for a row that is set aside
    day: np.ndarray  # numbers that differ by 1 for days that follow each other
    second: np.ndarray  # from the start of that day
    occasions: int
    first_time: float
    intervals: np.ndarray
    at_midnight: bool = False  # the days were cut there, and the user did not say so
    days: np.ndarray | None = (
        None  # [occasion, 2], if they are cut from dates: the first, and the one after the last
    )

    def doubt_midnight(self, plan: Plan, animal: np.ndarray, used: np.ndarray) -> None:
        """An animal that is about on both sides of midnight would be a recapture of itself."""
        moment, occasion = (self.day * DAY + self.second)[used], self.occasion[used]
        order = np.lexsort([moment, animal])
        near = (np.diff(animal[order]) == 0) & (np.diff(moment[order]) < _ONE_VISIT)
        split = int((near & (np.diff(occasion[order]) != 0)).sum())
        at_noon = (near & (np.diff((moment[order] - DAY / 2) // DAY) != 0)).sum()
        detections = len(pd.unique(animal * self.occasions + occasion))
        if self.at_midnight and split >= max(3, 0.05 * detections, 2 * at_noon):
            plan.remarks.doubt(
                "midnight",
                f"The occasions change at midnight, which cuts {split} visits of one night into a capture and a "
                "recapture. For occasions from noon to noon, give start a time (--start 12:00).",
            )


def set_aside_untimed(plan: Plan, rows: np.ndarray, bad: np.ndarray, column: Column, what: str) -> None:
    if not bad.any():
        return
    examples = listing((repr(column.values[at][:40]) for at in pd.unique(column.index[rows[bad]])), 3)
    remedy = "Write dates as 2019-03-25" if what == "a date" else "Number the occasions"
    if 2 * bad.sum() > len(bad):
        row = rows[bad][0]
        raise InputError(
            f"{plan.table.place(row)}, {column.label}: {column.values[column.index[row]][:40]!r} is "
            f"not {what}, nor are most of the others. {remedy}, or name another column (--column)."
        )
    plan.remarks.set_aside(plan.table, np.unique(rows[bad]), f"that lack {what}", f"They have {examples}.")
    if bad.mean() > MANY:
        plan.remarks.doubt(
            "set-aside", f"{bad.mean():.0%} of the sightings were left out, as they lack {what}. {remedy}."
        )


def day_spans(days: np.ndarray, count: int) -> np.ndarray:
    """From the days of the breaks. Occasions past the last of them are as long as it."""
    days = np.append(days, days[-1] + (days[-1] - days[-2]) * np.arange(1, count + 2 - len(days)))
    return np.stack([days[:-1], np.maximum(days[1:], days[:-1] + 1)], axis=1)


def increasing(breaks: np.ndarray) -> np.ndarray:
    if (np.diff(breaks) <= 0).any():
        raise InputError(_BREAKS)
    return breaks


def given_breaks(options: LogOptions) -> list[Any]:
    if options.start is not None:
        raise InputError("The first of the breaks is the start. Give start or breaks, not both.")
    if options.breaks is None or len(options.breaks) < 3:
        raise InputError(_BREAKS)
    return list(options.breaks)
