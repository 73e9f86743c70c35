"""Logs in long format, with a row for each animal and time, and a column that says in which of them it was seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells.names import LIKELY, PLAIN, SILENT
from mmjax.data.covariates import FLAGS
from mmjax.data.remarks import flag, option
from mmjax.data.roles.column import Column, joint
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_WORDS = FLAGS | dict.fromkeys(["x", "seen", "present", "detected"], True)
_WORDS |= dict.fromkeys(["not seen", "absent", "not detected"], False)
_NEARLY = 0.8


class Grid(NamedTuple):
    rows: np.ndarray  # those with an animal and a time
    animals: np.ndarray
    once: bool  # an animal has one row at a time, as photographs would not
    filled: bool  # and has one at nearly every time, or every time since its first


def assign(plan: Plan) -> None:
    grid = _grid(plan) if plan.is_open("detected") else None
    if grid is None:
        return
    found = [
        (column.hint("detected"), keeps_all, column)
        for column in plan.free()
        if (keeps_all := _weigh(column, grid)) is not None
    ]
    if not found:
        named = [each for each in plan.free() if each.hint("detected") == PLAIN and _is_readable(each)]
        plan.assign([each for each in named if is_seen(each)[grid.rows].all()][:1], "detected")
        return
    hint, _, column = max(found, key=lambda each: each[:2])
    ways = f"Choose with {flag('detected', column.label)} or {flag('detected', 'none')}."
    if not _is_readable(column):
        firsts = column.index[grid.rows][np.unique(grid.animals, return_index=True)[1]]
        keep = option("keep", f"{column.label}={column.values[np.bincount(firsts).argmax()] or 'blank'}")
        ways = f"If so, keep the sightings, as in {keep}; if not, give {flag('detected', 'none')}."
    if grid.filled and _is_readable(column) and (hint > SILENT or column.is_whole):
        plan.assign(column, "detected")
        if hint == SILENT or sum(each[0] == hint for each in found) > 1:
            text = f"Every animal has a row at nearly every time, so {column.label!r} was read as whether it was seen."
            plan.remarks.doubt("detected", f"{text} {ways}")
    else:
        text = f"Every row was read as a sighting, but the column {column.label!r} may say in which one was made."
        plan.remarks.doubt("detected", f"{text} {ways}")


def _grid(plan: Plan) -> Grid | None:
    when = plan.when()
    animal, time = joint(plan.all("id")), joint(when)
    rows = (animal >= 0) & (time >= 0)
    if not rows.any():
        return None
    animals, times = pd.factorize(animal[rows])[0], pd.factorize(time[rows])[0]
    pairs = len(pd.unique(animals * (times.max() + 1) + times))
    # Where rows begin at first capture, a later time has more of them, so the times are ranked by that.
    rank = np.argsort(np.argsort(np.bincount(times), kind="stable"))[times]
    since = (times.max() + 1 - pd.Series(rank).groupby(animals).min()).sum()
    later = since - animals.max() - 1
    whole = pairs == (animals.max() + 1) * (times.max() + 1) and animals.max() > 0 < times.max()
    filled = whole or (later >= 10 and pairs - animals.max() - 1 > _NEARLY * later - 1)
    return Grid(rows, animals, pairs > 0.9 * len(animals), bool(filled))


def _weigh(column: Column, grid: Grid) -> bool | None:
    """None if it cannot say who was seen; otherwise whether it leaves every animal a sighting."""
    hint = column.hint("detected")
    if not (
        column.is_flag or (hint > SILENT or grid.filled) and (column.is_whole or len(column.values) == 2)
    ):
        return None
    seen = (is_seen(column) if _is_readable(column) else column.index == column.index[0])[grid.rows]
    each = np.bincount(grid.animals, seen)
    varies = ((each > 0) & (each < np.bincount(grid.animals))).any()
    marks_new = (each == 1).all() and seen[np.unique(grid.animals, return_index=True)[1]].all()
    if varies and (hint >= LIKELY or (grid.filled or grid.once and each.all()) and not marks_new):
        return bool(each.all())
    return True if varies and grid.filled else None


def _is_readable(column: Column) -> bool:
    unread = ~np.array([value.lower() in _WORDS for value in column.values]) & column.present
    return not np.isnan(column.whole[unread[column.index]]).any()


def is_ticked(column: Column) -> bool:
    """Whether it holds only yes and no."""
    return len(column.labels) < 9 and all(label.lower() in _WORDS for label in column.labels)


def is_seen(column: Column) -> np.ndarray:
    """Which rows hold a yes, or a number over 0."""
    if not _is_readable(column):
        raise InputError(
            f"The column {column.label!r} holds {listing(column.labels)}, and not only yes, no or counts. Choose the "
            f"sightings by their value instead, as in {option('keep', f'{column.label}={column.labels[0]}')}."
        )
    return np.array([_WORDS.get(value.lower(), False) for value in column.values])[column.index] | (
        column.whole > 0
    )
