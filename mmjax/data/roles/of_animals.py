"""Which column of a log names the animal.

An animal's ID comes again at other times. A record's number never comes again, and an encounter's only at one time.
"""

from typing import NamedTuple

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.names import ID_NAMES, LIKELY, OTHER, PLAIN, POSSIBLE, SILENT
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag
from mmjax.data.roles.column import Column, joint
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing

_LONGEST = 40  # characters; longer text is a remark or a path
_MOSTLY = 0.5  # of the times
_AGAIN = 0.02  # a column in which fewer of the labels come again holds a few slips, not recaptures


class Candidate(NamedTuple):
    column: Column
    hint: int
    labels: int
    again: int  # labels that occur at more than one time
    everywhere: bool  # its labels are at most times, as an observer's or a camera's are
    repeats: int  # rows that repeat a label and a time

    @property
    def recaptures(self) -> bool:
        return self.again > _AGAIN * self.labels

    def __str__(self) -> str:
        return f"{self.column.label!r} ({self.labels:,} values, {self.again:,} of them at more than one time)"


def likeliest(plan: Plan) -> Column | None:
    """Before the times are known, each row counts as a time."""
    found = None if plan.all("id") else _choose(_candidates(plan, np.arange(len(plan.table))))
    return found.column if found else plan.one("id")


def assign(plan: Plan) -> None:
    if not plan.is_open("id"):
        return
    when = plan.when()
    candidates = _candidates(
        plan, joint([each.days for each in when]) if when else np.arange(len(plan.table))
    )
    chosen = _choose(candidates)
    if chosen is None:
        return
    plan.assign(chosen.column, "id")
    rivals = [each for each in candidates if each is not chosen and _rivals(each, chosen)]
    for passed in [each for each in candidates if not each.recaptures and key(each.column.name) in ID_NAMES]:
        if passed is not chosen and passed.labels:
            plan.remarks.note(
                f"The column {passed} numbers the records, so {chosen.column.label!r} is the ID."
            )
    if rivals:
        plan.remarks.doubt(
            "id",
            f"The animal's ID was taken from the column {chosen}, but it may be in {listing(rivals, 3)}. Choose with "
            f"{flag('id', chosen.column.label)} or {flag('id', rivals[0].column.label)}.",
        )


def _candidates(plan: Plan, times: np.ndarray) -> list[Candidate]:
    found, count = [], len(np.unique(times[times >= 0]))
    for column in plan.free():
        hint = column.hint("id")
        if hint >= LIKELY or (
            len(column.labels) > 1 and column not in plan.in_series and _could_be_labels(column)
        ):
            spread = column.spread(times)
            everywhere = spread.sum() > _MOSTLY * len(spread) * count
            repeats = column.repeats(times)
            found.append(
                Candidate(column, hint, len(spread), int((spread > 1).sum()), bool(everywhere), repeats)
            )
    return found


def _could_be_labels(column: Column) -> bool:
    timed = column.dated > 0.5 or column.share(dates.is_clock) > 0.5 or column.hint("occasion") >= POSSIBLE
    wordy = column.share(lambda value: len(value) > _LONGEST) > 0.1
    return not (column.is_flag or timed or wordy or column.is_measured)


def _choose(candidates: list[Candidate]) -> Candidate | None:
    """By name among those that recapture. One that is named but never recaptures stays, unless it counts the rows."""
    named = [each for each in candidates if each.hint >= LIKELY]
    again = [each for each in candidates if each.recaptures and each.hint >= SILENT]
    most = max((each.labels for each in again if each.hint >= LIKELY), default=0)
    best = max(
        again,
        key=lambda each: (
            each.hint >= LIKELY and 2 * each.labels >= most,  # animal may hold only adult and calf
            each.hint,
            key(each.column.name) in ID_NAMES,
            each.hint < LIKELY and (each.column.is_worded and each.labels > 3, each.labels),
        ),
        default=None,
    )
    first = max(named, key=lambda each: each.hint, default=None)
    if first is None:
        ending = [each for each in candidates if key(each.column.name).endswith("id")]
        ending = [each for each in ending if each.recaptures] or ending
        if best is None or (len(ending) == 1 and ending[0].recaptures and best.labels < ending[0].labels):
            return ending[0] if len(ending) == 1 else None
        return best
    if best is None or (first.hint == PLAIN and not first.labels):
        return first
    return best if best.hint >= POSSIBLE or (first.column.counts_rows and best.labels > 3) else first


def _rivals(other: Candidate, chosen: Candidate) -> bool:
    """Whether another column could as well be the ID, and would give other animals."""
    same = other.column.spread(chosen.column.codes).max(initial=0) <= 1
    if same and chosen.column.spread(other.column.codes).max(initial=0) <= 1:
        return (
            other.recaptures
            and other.column.filled.sum() > chosen.column.filled.sum()
            and other.hint >= LIKELY
        )
    if not other.recaptures:
        return other.hint >= LIKELY and chosen.hint <= SILENT or other.hint == PLAIN > chosen.hint
    if chosen.recaptures and other.hint < chosen.hint == PLAIN and 2 * other.labels < chosen.labels:
        return False
    if other.hint >= LIKELY or not chosen.recaptures:
        return other.hint > OTHER or other.labels > 3
    if chosen.hint <= SILENT:
        return other.labels > min(3, chosen.labels - 1) and (
            other.hint > OTHER or other.labels >= chosen.labels
        )
    if chosen.everywhere and other.hint > OTHER and other.labels > chosen.labels:
        return True
    labelled = other.column.is_worded or other.hint == POSSIBLE or other.repeats < chosen.repeats / 2
    return chosen.hint < PLAIN and other.hint > OTHER and labelled and other.labels >= chosen.labels
