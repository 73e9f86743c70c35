"""The rows that a user means by an ID: the row's own, a mark's such as fluke:F7, or just F7."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.table import as_text
from mmjax.data.histories.histories import Histories, marks_held, noted
from mmjax.data.histories.marks.sets import members
from mmjax.errors import InputError, listing


def _rows_by_name(data: Histories) -> dict[str, list[int]]:
    marks = "|".join(map(re.escape, data.marks))
    found = defaultdict(list)
    for row, (label, held) in enumerate(zip(data.ids, marks_held(data))):
        parts = re.split(rf"\+(?=(?:{marks}):)", label)
        bare = [re.sub(rf"^(?:{marks}):", "", part) for part in parts]
        prefixed = [f"{data.marks[at]}:{label}" for at in members(held)]
        for name in {label, *parts, *bare, *prefixed}:
            found[name].append(row)
    return found


def _unclear(data: Histories, name: str, rows: Sequence[int]) -> str:
    if not rows:
        return f"no row has the ID {name!r}. The IDs are such as {listing(map(repr, data.ids[:3]))}."
    return f"{name!r} may be {listing(repr(data.ids[row]) for row in rows)}. Name its mark, as in MARK:ID."


def known_by_mark(data: Histories, known: Sequence[str]) -> np.ndarray:
    rows, flags = _rows_by_name(data), np.zeros(len(data.ids), bool)
    for name in known:
        if len(rows[name]) != 1:
            raise InputError(f"known: {_unclear(data, name, rows[name])}")
        flags[rows[name]] = True
    return flags


def ruled_out_by_mark(data: Histories, pairs: Sequence[Any]) -> Histories:
    """Of two marks, the left row comes first, in the result and wherever the IDs leave a doubt; else the earlier."""
    rows, held, found, idle = _rows_by_name(data) if pairs else {}, marks_held(data), set(), []
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"ruled_out must be a list of pairs of IDs; it holds {pair!r}.")
        a, b = map(as_text, pair)
        failure = f"The pair ({a}, {b}) cannot be ruled out:"
        free = [(x, y) for x, y in itertools.product(rows[a], rows[b]) if not held[x] & held[y]]
        if len(data.marks) == 2:
            free = [(x, y) for x, y in free if held[x] == 1] or [(y, x) for x, y in free]
        else:
            free = list({(min(each), max(each)) for each in free})
        if len(free) == 1:
            found.add(free[0])
            continue
        for name in (name for name in (a, b) if len(rows[name]) != 1):
            raise InputError(f"{failure} {_unclear(data, name, rows[name])}")
        if rows[a] == rows[b]:
            raise InputError(
                f"{failure} the data link them, as {data.ids[rows[a][0]]!r}. Correct the pair or the data."
            )
        idle.append(f"({a}, {b})")
    if idle:
        data = noted(data, f"These pairs hold a mark in common, so they need no ruling out: {listing(idle)}.")
    return replace(data, ruled_out=np.array(sorted(found), int).reshape(-1, 2))
