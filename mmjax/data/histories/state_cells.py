"""The states in a table with one row a history: in place of its codes, or in columns beside them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells import codes as coding
from mmjax.data.cells.codes import APART, LEFT, NO_SURVEY, RIGHT, TOGETHER
from mmjax.data.cells.table import MISSING
from mmjax.data.histories.histories import sides_seen
from mmjax.data.options import StateOptions
from mmjax.data.remarks import flag, option
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.data.state_labels import as_label, is_plain, is_unknown, number_states
from mmjax.errors import InputError, listing

_FEW = 4  # with fewer histories, any pattern may be chance


@dataclass(frozen=True)
class Cells:
    index: np.ndarray  # [row, occasion]: each cell's place among the values
    values: list[str]
    names: list[str]  # of the occasions, for messages

    def place(self, plan: Plan, among: np.ndarray) -> str:
        """That of the first cell which is `among`."""
        row, at = np.argwhere(among)[0]
        return f"{plan.table.place(row)}, {self.names[at]}"

    def quote(self, plan: Plan, among: np.ndarray) -> str:
        """The same, with its value."""
        return f"{self.place(plan, among)}: {self.values[self.index[among][0]][:40]!r}"


class Stated(NamedTuple):
    labels: tuple[str, ...]
    shown: np.ndarray  # [row, occasion, 1 or 2]: what was read, whichever sides were seen


def in_codes(plan: Plan, options: StateOptions) -> tuple[np.ndarray, Stated]:
    """The symbols of one mark, and the states that stood in their place."""
    history = plan.one("history")
    return in_cells(plan, of_strings(plan, history) if history else of_columns(plan.all("occasion")), options)


def in_cells(plan: Plan, cells: Cells, options: StateOptions) -> tuple[np.ndarray, Stated]:
    listed = {label.casefold() for label in options.labels}
    if listed & {"0", "."}:
        raise InputError("Among the codes, 0 means not seen and '.' no survey. Leave them out of states.")
    symbols = np.zeros(len(cells.values), np.int8)
    for at, value in enumerate(cells.values):
        blank = value.lower() in MISSING - {"?", "."} and value.casefold() not in listed
        if blank and not plan.options.blank_as_zero:
            raise InputError(
                f"{cells.place(plan, cells.index == at)}: the state is missing. Write 0 for not seen, U for seen in an "
                "unknown state, or '.' for no survey. If every blank means not seen, give blank_as_zero "
                "(--blank-as-zero)."
            )
        symbols[at] = NO_SURVEY if value == "." else not blank and value != "0"
        if symbols[at] > 0 and not (
            is_plain(value) or value.casefold() in listed or is_unknown(value, options)
        ):
            raise InputError(
                f"{cells.place(plan, cells.index == at)}: {value[:40]!r} does not look like a state. Write 0 for not "
                "seen; or, if it is one, list every state in states (--states)."
            )
    stated = _numbered(plan, cells, cells.index[..., None], symbols[cells.index][..., None] > 0, options)
    _doubt_marks(plan, stated, options)
    return symbols[cells.index], stated


def in_columns(plan: Plan, codes: np.ndarray, options: StateOptions) -> Stated:
    """The states of histories whose codes are marks. With no columns for them, there is one."""
    columns, seen = plan.all("state"), codes > 0
    if not columns and not options.labels:
        plan.remarks.note(
            "The codes were read as marks, and there are no columns state1, state2, ..., so there is one state."
        )
        return Stated(("1",), seen[..., None].astype(np.int8))
    if len(columns) != codes.shape[1]:
        raise InputError(
            f"The codes of these histories are marks, so their states need a column for each of the {codes.shape[1]} "
            f"occasions, but there are {len(columns)}. Call them state1, state2 and so on, or name them with "
            f"{flag('state', 'FIRST:LAST')}. If the codes are themselves the states, leave out data_type and that role."
        )
    cells = of_columns(columns)
    empty = np.array([value.lower() in MISSING or value in ("0", "-") for value in cells.values])
    if (stray := ~seen & ~empty[cells.index]).any():
        raise InputError(
            f"{cells.quote(plan, stray)} is a state, but the animal was not seen on that occasion. Correct the code, "
            "or leave the state blank."
        )
    # Where 0 or a dash fills the cells of animals that were not seen, it is no state.
    fillers = {cells.values[at] for at in np.unique(cells.index[~seen])} - set(options.labels)
    pairs = [["", ""] if value in fillers else _halves(value, options) for value in cells.values]
    halved = np.array([pair[0] != value and value not in fillers for pair, value in zip(pairs, cells.values)])
    if (stray := halved[cells.index] & (codes != APART)).any():
        raise InputError(
            f"{cells.quote(plan, stray)} gives a state for each side, "
            "which needs both sides seen apart (code 3). Write one state; if this is one, list every state in states "
            "(--states)."
        )
    index, values = pd.factorize(np.array(pairs, object).ravel())
    counted = np.stack([seen, halved[cells.index]], axis=-1)
    stated = _numbered(
        plan, replace(cells, values=values.tolist()), index.reshape(-1, 2)[cells.index], counted, options
    )
    left, right = stated.shown[..., 0], stated.shown[..., 1]
    if (stray := (left != right) & (left > 0) & (right > 0)).any():
        raise InputError(
            f"{cells.quote(plan, stray)} puts one animal in two states "
            "on one occasion. Write one of them, or U for unknown."
        )
    return stated


def readings_of(stated: Stated, codes: np.ndarray) -> np.ndarray:
    """What each side that was seen showed."""
    return (stated.shown * sides_seen(codes)).astype(np.int8)


def of_columns(columns: list[Column]) -> Cells:
    places: dict[str, int] = {}
    index = [
        np.array([places.setdefault(as_label(value), len(places)) for value in each.values], np.int32)[
            each.index
        ]
        for each in columns
    ]
    return Cells(np.stack(index, axis=1), list(places), [each.label for each in columns])


def of_strings(plan: Plan, history: Column) -> Cells:
    letters = coding.letters_of(plan.table, history.at, "states")
    used = np.flatnonzero(np.bincount(letters.ravel()))
    names = [f"occasion {at + 1}" for at in range(letters.shape[1])]
    return Cells(np.searchsorted(used, letters), [chr(each) for each in used], names)


def _halves(value: str, options: StateOptions) -> list[str]:
    """The left and the right side's part of a cell such as A/U."""
    if "/" not in value or value in options.labels or is_unknown(value, options):
        return [value, value]
    last = [part.strip() for part in value.rsplit("/", 1)]
    return last if is_unknown(last[1], options) else [part.strip() for part in value.split("/", 1)]


def _numbered(
    plan: Plan, cells: Cells, index: np.ndarray, counted: np.ndarray, options: StateOptions
) -> Stated:
    """`index` is [row, occasion, part], and `counted` says which of its entries are sightings."""
    counts = np.bincount(index[counted], minlength=len(cells.values))
    used = np.flatnonzero(counts)
    if not len(used):
        raise InputError("No row holds a detection: every code is 0. Give the histories of the animals seen.")
    numbers = np.zeros(len(cells.values), np.int8)
    labels, numbers[used] = number_states(
        [cells.values[at] for at in used],
        counts[used],
        lambda at: cells.place(plan, ((index == used[at]) & counted).any(axis=-1)),
        options,
        plan.remarks,
    )
    return Stated(labels, numbers[index])


def _doubt_marks(plan: Plan, stated: Stated, options: StateOptions) -> None:
    """As marks, 1 and 2 share a row only where a 4 links them."""
    settled = options.labels or plan.table.program or plan.options.data_type or plan.all("side", "mark")
    if settled or len(plan.table) < _FEW or not {"1", "2"} <= set(stated.labels) <= set("1234"):
        return
    codes = np.array([0, *map(int, stated.labels)], np.int8)[stated.shown[..., 0]]
    left, right, apart, together = ((codes == code).any(axis=1) for code in (LEFT, RIGHT, APART, TOGETHER))
    if plan.all("known") or not ((left & right | apart) & ~together).any():
        plan.remarks.doubt(
            "states",
            f"The codes {listing(stated.labels)} were read as states, but they fall as marks would (1 left, 2 right, 3 "
            "both apart, 4 both at once). If they are marks, give data_type (--data-type never, sometimes or always); "
            f"if not, confirm them with {option('states', ','.join(stated.labels))}.",
        )
