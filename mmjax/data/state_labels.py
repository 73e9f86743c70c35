"""Cells to states: which labels there are, in what order, and which of them say that the state was not told."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mmjax.data.cells.codes import UNSEEN, side_of
from mmjax.data.cells.table import MISSING, as_text
from mmjax.data.options import StateOptions
from mmjax.data.remarks import Remarks, option
from mmjax.errors import InputError, listing

MOST_STATES = 60
_UNTOLD = MISSING | {"unk", "unknown"}


def as_label(value: str) -> str:
    """A spreadsheet may write 2 as 2.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", as_text(value))


def is_unknown(value: str, options: StateOptions) -> bool:
    """Whether a sighting with this value is of an animal whose state was not told."""
    text = value.casefold()
    if any(text == label.casefold() for label in options.labels):
        return False
    return text in _UNTOLD or text == (options.unknown or "u").casefold()


def is_plain(label: str) -> bool:
    """Whether it can be taken for a state among cells that also say "not seen"."""
    worded = re.match(r"[^\W_]", label) and not re.fullmatch(r"0+|\d*[.,]\d+", label)
    return bool(worded) and label.casefold() not in (*UNSEEN, "not seen")


def number_states(
    values: Sequence[str],
    counts: np.ndarray,
    where: Callable[[int], str],
    options: StateOptions,
    remarks: Remarks,
) -> tuple[tuple[str, ...], np.ndarray]:
    """The labels; and each value's state, counted from 1, or 0 if it is unknown.

    `values` are the distinct values of the sightings, `counts` how often each occurs, and `where` names its place.
    """
    unknown = np.array([is_unknown(value, options) for value in values], bool)
    told = [value for value, untold in zip(values, unknown) if not untold]
    labels = options.labels or _found(told, remarks)
    if not labels:
        raise InputError(
            f"No sighting has a known state: they are all {listing(map(repr, values))}. If these are states, list "
            "them in states (--states)."
        )
    if len(labels) > MOST_STATES:
        raise InputError(
            f"There are {len(labels):,} states ({listing(labels)}), and the limit is {MOST_STATES}. Join some, or "
            "check that these are states, and not counts or measurements."
        )
    folded = {label.casefold(): at for at, label in enumerate(labels, 1)}
    exact = {label: at for at, label in enumerate(labels, 1)}
    numbers = np.array([exact.get(value) or folded.get(value.casefold(), 0) for value in values], np.int8)
    for at in np.flatnonzero((numbers == 0) & ~unknown)[:1].tolist():
        raise InputError(
            f"{where(at)}: {values[at][:40]!r} is not among the states ({listing(labels, MOST_STATES)}). Correct it, "
            "or add it to states (--states); if it means that the state is unknown, give it as unknown_state "
            "(--unknown-state)."
        )
    _remark_unknown(
        [x for x, untold in zip(values, unknown) if untold], counts[unknown].sum(), options, remarks
    )
    if not options.labels:
        _doubt_sides(labels, remarks)
    return tuple(labels), numbers


def _found(values: list[str], remarks: Remarks) -> tuple[str, ...]:
    """In the order of the alphabet, with 2 before 10. Letter case does not part them."""
    spellings: dict[str, list[str]] = {}
    for value in sorted(values):
        spellings.setdefault(value.casefold(), []).append(value)
    if alike := [" and ".join(each) for each in spellings.values() if len(each) > 1]:
        remarks.doubt(
            "states",
            f"States that differ only in letter case were read as one: {listing(alike)}. If they differ, list every "
            "state in states (--states).",
        )
    ordered = sorted(spellings, key=lambda text: re.sub(r"\d+", lambda found: found[0].zfill(20), text))
    return tuple(spellings[text][0] for text in ordered)


def _remark_unknown(values: list[str], count: int, options: StateOptions, remarks: Remarks) -> None:
    if values:
        shown = listing(repr(value) if value else "a blank" for value in values)
        worded = [value for value in values if value.isalpha() and value != options.unknown]
        way = f" If {worded[0]!r} is a state, list every state in states (--states)." if worded else ""
        remarks.note(f"{count:,} sightings with {shown} were read as seen in an unknown state.{way}")
    if options.unknown and options.unknown.casefold() not in map(str.casefold, values):
        remarks.note(f"No sighting has {options.unknown!r}, which was given as unknown_state.")


def _doubt_sides(labels: Sequence[str], remarks: Remarks) -> None:
    sides = {"" if label.isdecimal() else side_of(label) for label in labels}
    if sides <= set("LRBS") and sides & set("LR"):
        remarks.doubt(
            "states",
            f"{listing(labels)} were read as states, but they look like sides. If they are, give data_type "
            f"(--data-type never, sometimes or always), with any states in columns of their own; if not, confirm "
            f"them with {option('states', ','.join(labels))}.",
        )
