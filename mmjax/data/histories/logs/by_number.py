"""Occasions that a log numbers or names itself."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import check_occasions
from mmjax.data.cells.spacing import spacings
from mmjax.data.histories.logs.moments import read_seconds
from mmjax.data.histories.logs.order import in_order
from mmjax.data.histories.logs.timed import Timed, given_breaks, increasing, set_aside_untimed
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing, whole_number


def by_number(plan: Plan, rows: np.ndarray, least: int) -> tuple[Timed, str]:
    columns = plan.all("occasion") or plan.all("year")
    numbers, labels, intervals = occasion_numbers(plan, columns, rows)
    bad = np.isnan(numbers)
    set_aside_untimed(plan, rows, bad, columns[-1], "an occasion")
    breaks, first_time = _number_breaks(numbers[~bad], plan)
    occasion = np.searchsorted(breaks, numbers, "right") - 1
    outside = ~bad & ((occasion < 0) | (occasion >= len(breaks) - 1))
    plan.remarks.set_aside(
        plan.table, np.unique(rows[outside]), f"from before {breaks[0]} or after {breaks[-1] - 1}"
    )
    count = max(len(breaks) - 1, least * (plan.options.log.breaks is None))
    check_occasions(1, count)
    # Doubled, so that no day follows another.
    day = 2 * pd.factorize(np.nan_to_num(numbers) * len(rows) + unread_days(plan, rows))[0]
    spaced = (
        intervals if intervals is not None and len(intervals) == count - 1 else np.ones(max(count - 1, 0))
    )
    timed = Timed(
        np.where(bad | outside, -1, occasion), day, read_seconds(plan, rows), count, first_time, spaced
    )
    named = labels and len(labels) == count
    return (
        timed,
        f"in the order {listing(labels, 30)}" if named else f"the first from {breaks[0]} to {breaks[1] - 1}",
    )


def unread_days(plan: Plan, rows: np.ndarray) -> np.ndarray:
    """Where the dates do not make the occasions, only their being equal matters."""
    day = np.zeros(len(rows), np.int64)
    for column in plan.all("date") or plan.all("year", "month", "day"):
        day = pd.factorize(day * len(column.days.values) + column.days.index[rows])[0]
    return day


def occasion_numbers(
    plan: Plan, columns: list[Column], rows: np.ndarray
) -> tuple[np.ndarray, list[str], np.ndarray | None]:
    """Each row's number, or NaN; and, where they are not numbers, the labels in their order and their intervals."""
    if len(columns) > 1:
        each = np.stack([occasion_numbers(plan, [column], rows)[0] for column in columns], axis=1)
        good = ~np.isnan(each).any(axis=1)
        _, examples, index = np.unique(each[good], axis=0, return_index=True, return_inverse=True)
        numbers = np.full(len(rows), np.nan)
        numbers[good] = index.ravel() + 1
        return (
            numbers,
            ["/".join(x.values[x.index[row]] for x in columns) for row in rows[good][examples]],
            None,
        )
    column = columns[0]
    numeric = (
        column.share(lambda value: re.fullmatch(r"[-+]?\d+([.,]0+)?", value)) > 0.5 and column.dated < 0.5
    )
    if numeric and plan.options.log.occasion_order is None:
        return np.where(column.whole[rows] >= 0, column.whole[rows], np.nan), [], None
    counted = [re.fullmatch(r"(\D+?)[\W_]*(\d{1,4})", label) for label in column.labels]
    alike = all(counted) and len({each[1].casefold() for each in counted if each}) == 1
    if alike and plan.options.log.occasion_order is None and not spacings(column.labels):
        labels, intervals, number = list[str](), None, {each[0]: float(each[2]) for each in counted if each}
    else:
        check_occasions(1, len(column.labels))
        labels, intervals = in_order(plan, column)
        number = {label: at + 1.0 for at, label in enumerate(labels)}
    return (
        np.array([number.get(value, np.nan) for value in column.values])[column.index[rows]],
        labels,
        intervals,
    )


def _number_breaks(numbers: np.ndarray, plan: Plan) -> tuple[np.ndarray, float]:
    """Occasions count from 1, unless they start at 0 or are years."""
    options = plan.options.log
    if options.breaks is not None:
        return increasing(np.array([_whole("Each break", each) for each in given_breaks(options)])), 1.0
    start = 1 if 1 <= numbers.min() < 1000 else int(numbers.min())
    start = start if options.start is None else _whole("start", options.start)
    length = pooled_length(plan)
    check_occasions(1, int(numbers.max() - start) // length + 1)
    return np.arange(start, int(max(numbers.max(), start)) + length + 1, length), float(
        start if length == 1 else 1
    )


def pooled_length(plan: Plan) -> int:
    """How many of the log's own occasions make one."""
    length = plan.options.log.occasion_length
    return 1 if length in (None, "year") else _whole("occasion_length", length, 1)


def _whole(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, str) and not value.isdecimal():
        raise InputError(
            f"{name} must be a whole number, not {value!r}: the log has numbered occasions, and no dates were found. "
            "If it has dates, name them (--column date=NAME, or year=, month= and day=)."
        )
    return whole_number(name, int(value) if isinstance(value, str) else value, least, 10**15)
