"""The marks that a cell or a heading names. A set of marks is an integer, with bit m for the mark at place m."""

import re
from collections.abc import Sequence

from mmjax.data.cells.codes import side_of
from mmjax.data.cells.names import NUMBERING, USUAL_MARKS, words
from mmjax.data.cells.table import MISSING, key

_NUMBERING = NUMBERING | {"ids", "catalog", "catalogue", "cat"}
_FILLERS = _NUMBERING | {"side", "flank"}
_AT_ONCE = re.compile(r"4(?:[.,]0+)?|S\d{0,2}", re.IGNORECASE)


def parts_of(label: str) -> list[str]:
    """ "left+fluke" names two."""
    if label.lower() in MISSING:
        return []
    return [part.strip() for part in re.split(r"[+&,;/|]|\band\b", label) if part.strip()]


def marks_in(label: str, names: Sequence[str]) -> int:
    """The set of those among `names` that a cell shows."""
    found = 0
    for part in parts_of(label):
        found |= _marks_of(part, [key(name) for name in names])
    return found


def _marks_of(part: str, keys: list[str]) -> int:
    """By its name, perhaps in the plural; as a side, such as LD or both; or by its initial."""
    text, side = key(part), side_of(part)
    for spelt in (text, text.removesuffix("s"), f"{text}s"):
        if spelt in keys:
            return 1 << keys.index(spelt)
    others = [name for name in keys if name not in ("left", "right")]
    initial = [name for name in others if name[0] == text]
    if not side:
        return 1 << keys.index(initial[0]) if len(initial) == 1 else 0
    if initial or set(words(part)) & set(others) or (text.isdecimal() and others):
        return 0  # it may as well mean another mark
    sides = {"L": ["left"], "R": ["right"]}.get(side, ["left", "right"])
    return sum(1 << keys.index(name) for name in sides if name in keys)


def heading_fit(heading: str, mark: str) -> int:
    """2 for a heading such as fluke or "Fluke ID", 1 for such as "Left dorsal ID", and otherwise 0."""
    own = words(heading)
    if key(heading) in (key(mark), f"{key(mark)}id", f"id{key(mark)}"):
        return 2
    if re.findall(r"\d+", heading) != re.findall(r"\d+", mark) or not set(words(mark)) <= set(own):
        return 0
    rest = set(own) - set(words(mark))
    return 2 if rest <= _FILLERS else int(bool(rest & _NUMBERING) and rest <= _FILLERS | USUAL_MARKS)


def mark_of_heading(heading: str) -> str:
    """The mark whose IDs a heading seems to announce, or ""."""
    named = [word for word in words(heading) if word not in _FILLERS]
    if len(named) == 1 and named[0].removesuffix("id") in USUAL_MARKS:
        named = [named[0].removesuffix("id")]
    return "_".join(named) if set(named) <= USUAL_MARKS and not re.search(r"\d", heading) else ""


def shared_codes(cell: str) -> list[int]:
    """The numbers of the sets, seen at once, that a cell such as S, 4 or S+S2 is part of; none for any other cell."""
    parts = [part.strip() for part in cell.split("+")]
    if not all(map(_AT_ONCE.fullmatch, parts)):
        return []
    return [1 if part[0] == "4" else int(part[1:] or 1) for part in parts]
