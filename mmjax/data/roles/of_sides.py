"""Which column of a log says what side a row shows."""

import re

import numpy as np

from mmjax.data.cells.codes import side_of
from mmjax.data.cells.names import PLAIN, POSSIBLE
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag
from mmjax.data.roles import of_animals
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing

_MOST_VIEWS = 30
_INITIALS = ({"G", "D"}, {"I", "D"}, {"E", "D"})  # left and right in French, Spanish and Portuguese


def assign(plan: Plan) -> None:
    """A column named side or flank is one. Any other must show it by its values."""
    if not plan.is_open("side"):
        return
    mapped = {label.strip().casefold(): side for label, side in (plan.options.log.side_labels or {}).items()}
    sides = {
        column: {side_of(str(mapped.get(label.casefold(), label))) for label in column.labels}
        for column in plan.free()
        if len(column.labels) <= _MOST_VIEWS or column.hint("side") == PLAIN
    }
    both = [each for each in sides if {"L", "R"} <= sides[each] and not each.is_whole]
    plain = [each for each in sides if each.hint("side") == PLAIN]
    plain.sort(key=lambda each: key(each.name) != "side")
    named = [each for each in sides if each.hint("side") >= POSSIBLE and any(sides[each])]
    told = [each for each in sides if {label.casefold() for label in each.labels} & set(mapped)]
    fitting = [each for each in plain if each in named] + told + [each for each in named if each in both]
    if chosen := next(iter(fitting + both * plan.headless + plain), None):
        plan.assign(chosen, "side")
        _doubt_rival(plan, chosen, both)
    elif not any(_assign_half(plan, each, sides[each]) for each in named):
        initials = [each for each in sides if {label.upper() for label in each.labels} in _INITIALS]
        for column in (both + initials)[:1]:
            mapping = " and say which is which (--side-label)" * (column not in both)
            plan.remarks.doubt(
                "side",
                f"The log was read as one mark, but the column {column.label!r} holds {listing(column.labels)}. If "
                f"these are the sides, give {flag('side', column.label)}{mapping}; if not, {flag('side', 'none')}.",
            )


def _doubt_rival(plan: Plan, chosen: Column, others: list[Column]) -> None:
    for other in [each for each in others if chosen.spread(each.codes).max(initial=0) > 1][:1]:
        plan.remarks.doubt(
            "side",
            f"The sides were taken from the column {chosen.label!r}, but {other.label!r} also holds left and "
            f"right. Choose with {flag('side', chosen.label)} or {flag('side', other.label)}.",
        )


def _assign_half(plan: Plan, column: Column, sides: set[str]) -> bool:
    """A column such as type that holds something like a side, but not both L and R."""
    if key(column.name) not in ("view", "type", "aspect", "mark"):
        return False
    if sides == {"R", ""} and _marks_recaptures(plan, column):
        plan.remarks.note(
            f"In the column {column.label!r}, R is in an animal's later rows: it is not a side."
        )
        return False
    plan.assign(column, "side")
    if sides != {"L"} and not any(re.search("left|right", label, re.I) for label in column.labels):
        plan.remarks.doubt(
            "side",
            f"The column {column.label!r} ({listing(column.labels)}) was read as the sides, though it does not "
            f"hold both L and R. Confirm it with {flag('side', column.label)}, or give {flag('side', 'none')}.",
        )
    return True


def _marks_recaptures(plan: Plan, column: Column) -> bool:
    """Nearly every animal has just one row that is not R: that of its first capture."""
    animal = of_animals.likeliest(plan)
    if animal is None or not animal.labels:
        return False
    first = np.array([not side_of(value) for value in column.values])[column.index] & column.filled
    return bool((np.bincount(animal.index, first)[animal.present] == 1).mean() > 0.9)
