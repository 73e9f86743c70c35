"""Sets of marks as integers, with bit m for mark m; and the encounters of an occasion, with bit s for set s."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mmjax.data.cells.table import as_text, key
from mmjax.data.options import as_list
from mmjax.errors import InputError, choices, listing

MOST_MARKS = 6  # so that the sets of one occasion fit a word of 64 bits
SIDES = ("left", "right")


def members(marks: int) -> list[int]:
    """The places of the bits that are set."""
    return [at for at in range(int(marks).bit_length()) if int(marks) >> at & 1]


def unpacked(sets: np.ndarray, count: int) -> np.ndarray:
    """[..., mark]"""
    return (sets[..., None] >> np.arange(count, dtype=np.uint8)) & 1 > 0


def packed(flags: np.ndarray) -> np.ndarray:
    """The sets, from [..., mark]."""
    return (flags << np.arange(flags.shape[-1])).sum(axis=-1).astype(np.uint8)


def as_encounter(sets: Any) -> np.ndarray:
    """Each set as the one encounter of its occasion; none for the empty set."""
    sets = np.asarray(sets, np.uint64)
    return (sets > 0).astype(np.uint64) << sets


def holds(encounters: np.ndarray, marks: int) -> np.ndarray:
    """Where just this set was seen at once."""
    return encounters >> np.uint64(marks) & np.uint64(1) > 0


def sets_in(encounters: np.ndarray) -> list[int]:
    """Those that occur anywhere, in increasing order."""
    return members(int(np.bitwise_or.reduce(encounters, axis=None)))


def union(encounters: np.ndarray) -> np.ndarray:
    """The set of the marks that were seen."""
    seen = np.zeros(encounters.shape, np.uint8)
    for marks in sets_in(encounters):
        seen |= holds(encounters, marks) * np.uint8(marks)
    return seen


def maximal(encounters: np.ndarray) -> np.ndarray:
    """Without the sets that lie inside another of their occasion."""
    hidden = np.ones(encounters.shape, np.uint64)
    for marks in sets_in(encounters):
        inside = sum(1 << part for part in range(marks) if part & marks == part)
        hidden |= holds(encounters, marks) * np.uint64(inside)
    return encounters & ~hidden


def joint(sets: Iterable[int]) -> tuple[int, ...]:
    """Those of two marks or more, in increasing order."""
    return tuple(sorted({int(marks) for marks in sets if int(marks).bit_count() > 1}))


def set_name(marks: int, names: Sequence[str]) -> str:
    return "+".join(names[at] for at in members(marks))


def mark_names(marks: Any) -> tuple[str, ...]:
    """The option `marks`, checked."""
    if marks is None:
        return ()
    names = tuple(map(as_text, marks.split(",") if isinstance(marks, str) else as_list(marks)))
    if len(names) > MOST_MARKS:
        raise InputError(
            f"marks names {len(names)} marks ({listing(names)}), and the limit is {MOST_MARKS}. Leave some out."
        )
    for name in names:
        if not re.fullmatch(r"[^\W\d_][\w .-]*", name):
            raise InputError(
                f"marks: {name!r} cannot name a mark. Begin each name with a letter, and use only letters, digits, "
                "spaces and _ . -, as in ['left', 'right', 'fluke']."
            )
    if len(set(map(key, names))) < len(names):
        raise InputError(f"marks must name each mark once, not {listing(names)}.")
    return names


def mark_number(name: Any, names: Sequence[str], option: str) -> int:
    """The place of a mark that an option names."""
    keys, text = list(map(key, names)), as_text(name)
    if key(text) not in keys:
        raise InputError(f"{option}: there is no mark {text!r}. {choices(text, names)}")
    return keys.index(key(text))


def named_sets(together: Any, names: Sequence[str]) -> tuple[int, ...]:
    """The option `together`: sets such as ("left", "fluke") or "left+fluke"."""
    found = []
    for each in together.split(",") if isinstance(together, str) else as_list(together or ()):
        parts = each.split("+") if isinstance(each, str) else as_list(each)
        found.append(sum({1 << mark_number(part, names, "together") for part in parts}))
        if found[-1].bit_count() < 2:
            raise InputError(
                f"together: {each!r} is not a set of two marks or more. Write each as in '{'+'.join(names[:2])}'."
            )
    return joint(found)


def gathered(group: np.ndarray, sets: np.ndarray, count: int = 0) -> np.ndarray:
    """The union of the sets in each group."""
    found = np.zeros(max(count, group.max(initial=-1) + 1), sets.dtype)
    np.bitwise_or.at(found, group, sets)
    return found


def reach(encounters: np.ndarray, count: int) -> np.ndarray:
    """[row, mark]: the marks to which a row's encounters tie each mark, directly or through others."""
    found = np.tile(1 << np.arange(count, dtype=np.uint8), (len(encounters), 1))
    ever = np.bitwise_or.reduce(encounters, axis=1)
    for marks in joint(sets_in(ever)):
        tied = np.bitwise_or.reduce(found[:, members(marks)], axis=1) * holds(ever, marks)
        found = np.where(unpacked(tied, count), tied[:, None], found)
    return found


def singly(sets: np.ndarray) -> np.ndarray:
    """The encounters of each set's marks, seen apart."""
    return np.array([sum(1 << (1 << at) for at in members(x)) for x in range(2**MOST_MARKS)], np.uint64)[sets]
