"""The side that each row of a log shows."""

import re

import numpy as np

from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER, meaning_of_b, side_of
from mmjax.data.cells.names import USUAL_MARKS
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag, option
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import matching
from mmjax.errors import InputError, listing


def read_sides(plan: Plan, offer_marks: bool = False) -> np.ndarray:
    """Each row's code; 0 for another view. A row may show a side in each of several columns."""
    columns, given, remarks = plan.all("side"), plan.options.log.side_labels or {}, plan.remarks
    if not columns:
        if given:
            raise InputError(f"side_labels needs a column of sides. Name it with {flag('side', 'NAME')}.")
        if plan.is_open("side"):
            remarks.note(
                "The log has no column of sides, so it was read as one mark. Name one with --column side=NAME."
            )
        return np.full(len(plan.table), LEFT, np.int8)
    labels = list(dict.fromkeys(value for column in columns for value in column.values))
    sides = {label: side_of(viewpoint(label, plan.export)) for label in labels}
    for label, side in given.items():
        if not side_of(str(side)) and key(str(side)) != "other":
            raise InputError(
                f"side_labels: {label!r} must map to left, right, both or other, not to {side!r}."
            )
        found = matching(labels, label, f"side_labels: no row has {columns[0].label} =")
        alike = {each.casefold() for each, same in zip(labels, found) if same}
        sides |= {each: side_of(str(side)) for each in labels if each.casefold() in alike}
    b, readings = meaning_of_b("B" in sides.values(), "S" in sides.values(), plan.options.both)
    remarks.notices += readings
    codes = {"": 0, "L": LEFT, "R": RIGHT, "3": APART, "4": TOGETHER, "S": TOGETHER, "B": b}
    each = [
        np.array([codes[sides[value]] for value in column.values], np.int8)[column.index]
        for column in columns
    ]
    code = np.minimum(np.bitwise_or.reduce(each), TOGETHER)
    if len(columns) > 1 and plan.options.both != "apart":
        code[(code == APART) & (np.max(each, axis=0) <= RIGHT)] = TOGETHER
    worded = {label: side for label, side in sides.items() if side and len(label) > 1}
    if set(map(key, worded)) - {"left", "right", "both"}:
        remarks.note(f"The sides were read as: {listing((f'{a} = {b}' for a, b in worded.items()), 20)}.")
    _set_aside_views(plan, np.flatnonzero(code == 0), {label.casefold() for label in given}, offer_marks)
    return code


def viewpoint(label: str, program: str) -> str:
    """Wildbook writes a viewpoint as one word, such as frontleft."""
    found = program == "Wildbook" and re.fullmatch("(?:up|down)?(?:front|back)?(left|right)", label.lower())
    return found[1] if found else label


def _set_aside_views(plan: Plan, rows: np.ndarray, mapped: set[str], offer_marks: bool) -> None:
    column = plan.all("side")[0]
    counts = np.bincount(column.index[rows], minlength=len(column.values))
    others = {value or "blank": count for value, count in zip(column.values, counts) if count}
    views = listing(f"{label} ({count})" for label, count in others.items())
    ways = f"as in --side-label {next(iter(others), '')}=left, or read one mark with {flag('side', 'none')}"
    if len(rows) == len(plan.table):
        raise InputError(
            f"No row has a left or right side: the column {column.label!r} holds {views}. Name the sides in "
            f"side_labels, {ways}."
        )
    if not len(rows):
        return
    plan.remarks.aside["of other views"] = plan.table.spans(rows)
    text = f"Set aside {len(rows):,} rows of other views: {views}. To use one, map it, {ways}."
    unmapped = [x for x in dict.fromkeys(map(str.casefold, others)) if x not in {"blank", *mapped}]
    if offer_marks and unmapped:
        marks = ",".join(["left", "right", *([x for x in unmapped if x in USUAL_MARKS] or ["NAME"])])
        text += f" To use one as a further mark, give {option('marks', marks)}."
    if 2 * sum(count for label, count in others.items() if label.casefold() not in mapped) > len(plan.table):
        plan.remarks.doubt("set-aside", text)
    else:
        plan.remarks.note(text)
