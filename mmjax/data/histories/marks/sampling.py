"""The occasions on which each mark was sampled. Not sampled is not "not seen"."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.table import as_text
from mmjax.data.histories.histories import Histories, marks_seen, names_of_marks, place
from mmjax.data.histories.marks.sets import mark_number, unpacked
from mmjax.data.options import as_list, as_mapping
from mmjax.errors import InputError, whole_number

_RANGE = re.compile(r"(\d{1,9})(?:\s*(?:[-–:]|\.\.)\s*(\d{1,9}))?")


def sampled_on(data: Histories) -> np.ndarray:
    """[mark, occasion], for any data."""
    if data.sampled is not None:
        return data.sampled.copy()
    return np.tile(data.surveyed, (len(names_of_marks(data)), 1))


def with_sampled(
    data: Histories, option: Any, where: Callable[[int, int, int], str] | None = None
) -> Histories:
    """`option` gives some marks their occasions. `where` names the source of a row, an occasion and a mark."""
    given: Mapping[str, Any] = as_mapping(option, "sampled", '{"genotype": [3, 4, 5]}')
    if given and data.data_type == "single" and not data.marks:
        raise InputError(
            "sampled is for two marks or more. With one, list the other occasions in unsurveyed."
        )
    names, sampled = names_of_marks(data), sampled_on(data)
    for name, occasions in given.items():
        sampled[mark_number(name, names, "sampled")] &= _occasions(data, name, occasions)
    stray = unpacked(marks_seen(data), len(names)) & ~sampled.T if given else np.zeros(0)
    for row, at, mark in np.argwhere(stray)[:1]:
        raise InputError(
            f"{where(row, at, mark) if where else place(data, row)}: the mark {names[mark]} was seen on occasion "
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


def _occasions(data: Histories, name: str, given: Any) -> np.ndarray:
    """From a flag for each occasion; or from numbers and ranges, such as "3-6,9"."""
    items = as_list(given)
    if len(items) and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != data.occasions:
            raise InputError(
                f"sampled: {name} has {len(items)} flags, but there are {data.occasions} occasions. Give one for each."
            )
        found = np.array(items)
    else:
        found = np.zeros(data.occasions, bool)
        for part in (part.strip() for item in items for part in as_text(item).split(",")):
            found |= _span(data, name, part)
    if not (found & data.surveyed).any():
        raise InputError(f"sampled: {name} has no occasion with a survey. Give some, or leave the mark out.")
    return found


def _span(data: Histories, name: str, text: str) -> np.ndarray:
    numbers = _RANGE.fullmatch(text)
    if not numbers:
        raise InputError(
            f"sampled: {text!r} is no occasion of {name}. Write numbers and ranges, as in 3-6,9."
        )
    first = whole_number(f"An occasion on which {name} was sampled", int(numbers[1]), 1, data.occasions)
    last = whole_number(f"The end of {text} in sampled", int(numbers[2] or first), first, data.occasions)
    return np.isin(np.arange(data.occasions) + 1, range(first, last + 1))
