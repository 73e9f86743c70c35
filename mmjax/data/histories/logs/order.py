"""The order of occasions that are named in words."""

import re

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.levels import ranks_of
from mmjax.data.cells.spacing import spacings
from mmjax.data.remarks import option
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import matching
from mmjax.errors import InputError, listing

_SERIES = (
    "spring summer autumn fall winter",
    "first second third fourth fifth sixth seventh eighth ninth tenth",
    "i ii iii iv v vi vii viii ix x xi xii",
    " ".join("abcdefghijklmnopqrstuvwxyz"),
    "january february march april may june july august september october november december",
)


def in_order(plan: Plan, column: Column) -> tuple[list[str], np.ndarray | None]:
    """The labels, and their intervals if they are dated. The rows' own order is trusted only if the words agree."""
    labels, order = column.labels, plan.options.log.occasion_order
    if order is not None:
        failure = f"occasion_order: no row has {column.label} ="
        given = [labels[matching(labels, each, failure).argmax()] for each in order]
        if sorted(given) != sorted(labels):
            raise InputError(f"occasion_order must name each occasion once. They are {listing(labels, 30)}.")
        return given, None
    if dated := _by_date(plan, column):
        return dated
    ranks = ranks_of(column.cells)
    if set(labels) <= set(ranks):
        labels = sorted(labels, key=ranks.__getitem__)
        if labels != sorted(labels, key=str.casefold):  # not R's default, so someone chose it
            return labels, None
    meant = _by_meaning(labels)
    if labels != meant and not (meant and all(map(re.compile(r"[\d\W_]+").fullmatch, labels))):
        labels = meant or labels
        plan.remarks.doubt(
            "time",
            f"The occasions in the column {column.label!r} were put in the order {listing(labels, 30)}, which may not "
            f"be that of time. Give it, as in {option('occasion-order', ','.join(labels))}.",
        )
    return meant or labels, None


def _by_date(plan: Plan, column: Column) -> tuple[list[str], np.ndarray | None] | None:
    labels, order = column.labels, plan.options.date_order
    if all(map(dates.readings, labels)):
        times = dates.parse_dates(labels, order, lambda at: f"The column {column.label!r}")
    elif (found := spacings(labels)) and re.search(r"\d", labels[0]):
        times = found[0].times
    else:
        return None
    labels = [labels[at] for at in np.argsort(times)]
    rising = [each for each in spacings(labels, order) if each.rising]
    if rising and not plan.options.timed and (rising[0].intervals != 1).any():
        plan.remarks.note(f"The intervals were taken from the column {column.label!r}, in {rising[0].unit}s.")
    return labels, rising[0].intervals if rising else None


def _by_meaning(labels: list[str]) -> list[str] | None:
    """By any year, and then by their numbers and the words of one series, such as the seasons."""
    parts = [re.findall(r"\d{1,9}|[^\W\d_]+", label.casefold()) for label in labels]
    words = [{part for part in each if not part.isdecimal()} for each in parts]
    varying = set.union(*words) - set.intersection(*words)
    for series in (each.split() for each in _SERIES):
        series = series if varying <= set(series) else [word[:3] for word in series]
        if varying <= set(series):
            keys = [
                [int(x) if x.isdecimal() else series.index(x) if x in varying else 0 for x in each]
                for each in parts
            ]
            years = [[number for number in each if 1900 < number < 2100] for each in keys]
            return [label for *_, label in sorted(zip(years, keys, labels))]
    return None
