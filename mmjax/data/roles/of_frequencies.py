"""Which column of a table of histories says how many animals a row stands for, and which is only the row's total."""

import re

import numpy as np
import pandas as pd

from mmjax.data.cells.names import LIKELY, PLAIN, SILENT
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing

FEW = 5  # with fewer rows, a pattern in the values may be chance
_ROWS = 2000  # from which the chance that two animals share a history is judged


def detections(columns: list[Column]) -> list[np.ndarray]:
    """Each row's number of detections, and the sum of its codes."""
    if len(columns) == 1:
        strings = [re.sub(r"\W", "", value).replace("0", "") for value in columns[0].values]
        return [np.array(list(map(len, strings)))[columns[0].index]]
    seen = (np.array([value.strip("0.") != "" for value in each.values], int)[each.index] for each in columns)
    return (
        [np.asarray(sum(seen)), np.asarray(sum(np.nan_to_num(each.whole) for each in columns))]
        if columns
        else []
    )


def is_total(column: Column, sums: list[np.ndarray]) -> bool:
    """A slip in one row of ten or fewer does not hide it."""
    enough = column.filled.sum() >= FEW or key(column.name) in ("total", "sum")
    varied = enough and len(column.labels) > 1 and column.is_whole and np.nanmax(column.whole) > 1
    return varied and any((column.whole == each)[column.filled].mean() > 0.9 for each in sums)


def assign(plan: Plan) -> None:
    """In a table of frequencies no history comes twice, as it would if each row were an animal."""
    codes, label = plan.all("history", "occasion"), plan.one("id")
    numbers = [each for each in plan.free() if each.is_whole or each.hint("frequency") >= LIKELY]
    numbers += (
        [label] if label and label not in plan.given and label.hint("id") <= SILENT and label.is_whole else []
    )
    numbers = [each for each in numbers if each.name]
    if not codes or not numbers:
        return
    grouping = [each for each in plan.free() + plan.all("covariate", "group", "side") if each not in numbers]
    repeats, expected = _repeats(codes, [each for each in grouping if len(each.values) <= 20])
    sums = detections(codes)
    totals = [each for each in numbers if each is not label and is_total(each, sums)]
    plain = [each for each in numbers if each.hint("frequency") == PLAIN and not (each in totals and repeats)]
    if plain and plan.is_open("frequency"):
        _assign_plain(plan, plain[0], plain[0] in totals)
    for column in (each for each in totals if each not in plan.roles):
        plan.assign(column, "covariate" if len(codes) == 1 and column.hint("frequency") < PLAIN else "unused")
        plan.remarks.note(
            f"The column {column.label!r} is each row's total, and not an occasion or a frequency."
        )
    if not plan.is_open("frequency"):
        return
    numbers = [each for each in numbers if each not in totals and _could_be_counts(each)]
    named = [each for each in numbers if each.hint("frequency") >= LIKELY]
    labelled = label is not None and label not in numbers and not label.counts_rows
    numbering = len(named) == 1 and key(named[0].name) in ("number", "num") and named[0].counts.max() == 1
    if len(named) == 1 and not (repeats or labelled or numbering):
        plan.assign(named, "frequency")
        plan.remarks.note(
            f"The column {named[0].label!r} was read as the number of animals that each row stands for. If it is "
            "not, name it in covariates (--covariate)."
        )
        return
    if repeats <= expected / 4 and expected >= (3 if labelled else 0.5):
        named = named or numbers
    elif not repeats and not labelled:
        named = named or [
            each for each in numbers if np.nanmin(np.abs(each.whole)) <= 1 or len(each.index) < FEW
        ]
    if labels := [each.label for each in named]:
        plan.remarks.doubt(
            "frequency",
            f"Each row was read as one animal, but {listing(map(repr, labels))} may be how many it stands for. If so, "
            f"give {flag('frequency', *labels)}; if not, {flag('frequency', 'none')}.",
        )


def _assign_plain(plan: Plan, column: Column, like_total: bool) -> None:
    plan.assign(column, "frequency")
    text = f"The column {column.label!r} was read as the number of animals that each row stands for"
    if like_total:
        ways = f"Choose with {flag('frequency', column.label)} or {flag('unused', column.label)}."
        plan.remarks.doubt("frequency", f"{text}, but it equals the row's detections. {ways}")
    elif key(column.name) == "count":
        plan.remarks.note(f"{text}.")


def _could_be_counts(column: Column) -> bool:
    """Not ring numbers, which never repeat and lie close together for their size; nor years."""
    values = np.abs(column.whole[~np.isnan(column.whole)])
    if column.hint("id") >= LIKELY or column.counts_rows or not len(values) or values.max() < 2:
        return False
    rings = len(set(values)) == len(values) and (values.min() > 100 or values.max() < 1.2 * len(values) > FEW)
    return not (rings and np.ptp(values) < 10 * values.min() + len(values)) and not 1900 < values.min() < 2100


def _repeats(codes: list[Column], groups: list[Column]) -> tuple[float, float]:
    """The pairs of rows that are alike; and how many would be, were each row an animal."""
    sizes = pd.DataFrame({each.at: each.index[:_ROWS] for each in codes + groups}).value_counts().to_numpy()
    places = [each.index[:_ROWS] for each in groups + codes * (len(codes) > 1)]
    if len(codes) == 1:
        strings = [codes[0].values[at] for at in codes[0].index[:_ROWS]]
        places += [
            np.array([text[at : at + 1] for text in strings]) for at in range(min(len(strings[0]), 200))
        ]
    alike = np.prod([((np.unique(each, return_counts=True)[1] / len(each)) ** 2).sum() for each in places])
    return float(sizes @ (sizes - 1) / 2), float(sizes.sum() * (sizes.sum() - 1) / 2 * alike)
