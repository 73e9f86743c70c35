"""The occasions on which each mark was sampled. Not sampled is not "not seen"."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.table import as_text
from mmjax.data.histories.histories import Histories, marks_seen, names_of_marks, place
from mmjax.data.histories.marks.origin import Origin
from mmjax.data.histories.marks.sets import mark_number, unpacked
from mmjax.data.options import as_list, as_mapping
from mmjax.errors import InputError, whole_number

_RANGE = re.compile(r"(\d{1,9})(?:\s*(?:[-–:]|\.\.)\s*(\d{1,9}))?")
_UNTIL = re.compile(r"\s*(?:\.\.|\bto\b|–|:(?=\d+[-/.]\w+[-/.]\d))\s*")


def sampled_on(data: Histories) -> np.ndarray:
    """[mark, occasion], for any data."""
    if data.sampled is not None:
        return data.sampled.copy()
    return np.tile(data.surveyed, (len(names_of_marks(data)), 1))


def with_sampled(
    data: Histories, option: Any, origin: Origin | None = None, date_order: str | None = None
) -> Histories:
    """`option` gives some marks their occasions."""
    given: Mapping[str, Any] = as_mapping(option, "sampled", '{"genotype": [3, 4, 5]}')
    if given and data.data_type == "single" and not data.marks:
        raise InputError(
            "sampled is for two marks or more. With one, list the other occasions in unsurveyed."
        )
    names, sampled = names_of_marks(data), sampled_on(data)
    for name, occasions in given.items():
        sampled[mark_number(name, names, "sampled")] &= _occasions(
            data, name, occasions, origin.days if origin else None, date_order
        )
    stray = unpacked(marks_seen(data), len(names)) & ~sampled.T if given else np.zeros(0)
    for row, at, mark in np.argwhere(stray)[:1].tolist():
        where = origin.place(row, at, mark) if origin else place(data, row)
        raise InputError(
            f"{where}: the mark {names[mark]} was seen on occasion "
            f"{at + 1}, on which it was not sampled. Correct the row, or add the occasion to sampled (--sampled)."
        )
    return settled(data, sampled)


def settled(data: Histories, sampled: np.ndarray) -> Histories:
    """An occasion on which no mark was sampled had no survey, and marks that were always sampled need no record."""
    surveyed = data.surveyed & sampled.any(axis=0)
    if surveyed.sum() < 2:
        raise InputError("Only one occasion was surveyed. Capture-recapture needs at least two.")
    return replace(
        data, surveyed=surveyed, sampled=None if sampled[:, surveyed].all() else sampled & surveyed
    )


def _occasions(
    data: Histories, name: str, given: Any, days: np.ndarray | None, order: str | None
) -> np.ndarray:
    """From a flag for each occasion; or from numbers, dates and ranges of them, such as "3-6,9"."""
    items = [as_text(item) for item in as_list(given)]
    logical = all(isinstance(item, bool | np.bool_) for item in as_list(given))
    if items and (logical or set(items) <= {"0", "1"} and len(items) > 1):
        if len(items) != data.occasions:
            raise InputError(
                f"sampled: {name} has {len(items)} flags, but there are {data.occasions} occasions. Give one for each."
            )
        found = np.array(items) == "1"
    else:
        found = np.zeros(data.occasions, bool)
        for part in (part.strip() for item in items for part in item.split(",")):
            numbers = _RANGE.fullmatch(part)
            found |= _numbered(data, name, numbers) if numbers else _dated(name, part, days, order)
    if not (found & data.surveyed).any():
        raise InputError(f"sampled: {name} has no occasion with a survey. Give some, or leave the mark out.")
    return found


def _numbered(data: Histories, name: str, numbers: re.Match[str]) -> np.ndarray:
    """Counted from 1; or years, where these label the occasions."""
    first, last, years = int(numbers[1]), int(numbers[2] or numbers[1]), np.floor(data.times + 1e-9)
    if data.occasions < years[0] <= first <= last <= years[-1] and years[0] > 1000:
        return (first <= years) & (years <= last)
    whole_number(f"An occasion on which {name} was sampled", first, 1, data.occasions)
    whole_number(f"The end of {numbers[0]} in sampled", last, first, data.occasions)
    return np.isin(np.arange(data.occasions) + 1, range(first, last + 1))


def _dated(name: str, text: str, days: np.ndarray | None, order: str | None) -> np.ndarray:
    """The occasions that hold any of these days."""
    ends = [text] if dates.readings(text) and not _UNTIL.search(text) else _UNTIL.split(text)
    if len(ends) > 2 or not all(map(dates.readings, ends)):
        raise InputError(
            f"sampled: {text!r} is no occasion of {name}. Write numbers and ranges, as in 3-6,9; or for a dated log, "
            "dates, as in 2019-03-01..2019-05-31."
        )
    if days is None:
        raise InputError(
            f"sampled: the occasions were not cut from dates, so give {name} their numbers, as in 3-6,9."
        )
    first, last = dates.option_moments(ends, order, "sampled")[0][[0, -1]]
    if last < first:
        raise InputError(f"sampled: {text!r} ends before it starts. Put the earlier date first.")
    return (days[:, 0] <= last) & (first < days[:, 1])
