"""Encounter histories that have passed every check."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.account import describe_data
from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER
from mmjax.data.cells.table import as_text
from mmjax.data.covariates import to_frame
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.cells import write_cells
from mmjax.data.state_labels import is_plain
from mmjax.errors import listing

DATA_TYPES = {
    "single": "one mark, so there is nothing to match",
    "never": "the two marks are never seen at once",
    "sometimes": "the two marks are sometimes seen at once",
    "always": "when both marks are seen on an occasion, they are seen at once",
}
SEVERAL = "several"  # three marks or more, which follows from their names and is never declared


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """Encounter histories, as `read_histories` returns them.

    Attributes:
        codes: One row a history and one column an occasion: 0 not seen, 1 left, 2 right,
            3 both but apart, 4 both at once. With several marks, 1 where any was seen.
        ids: The label of each row.
        data_type: "single", "never", "sometimes" or "always"; or "several", for three marks or more.
        known: Rows flagged as complete animals.
        freq: How many animals each row stands for.
        lost: Rows whose animals were not released after their last capture.
        surveyed: False for occasions with no survey.
        covariates: Individual covariates, one row a history.
        occasion_covariates: One row an occasion.
        intervals: The time from each occasion to the next; 0 within a primary period of a robust design.
        first_time: The label of the first occasion.
        groups: The covariates that split the population into groups.
        ruled_out: Pairs (left row, right row), counted from 0, that are not one animal. With several marks, of any
            two rows.
        notices: What was assumed or set aside while reading.
        columns: The role that each column of the source was given.
        doubts: The notices that say where another reading would give other data. A fit repeats them.
        set_aside: For each reason, all the lines or rows of the source that were not used.
        states: The labels of the states in which animals were seen; none if the data have no states.
        marks: The names of the marks, if they were given. Of two, the first is the left.
        sampled: One row a mark and one column an occasion: False where the mark was not sampled. None if every
            mark was sampled in every survey.
    """

    codes: np.ndarray
    ids: tuple[str, ...]
    data_type: str
    known: np.ndarray
    freq: np.ndarray
    lost: np.ndarray
    surveyed: np.ndarray
    covariates: pd.DataFrame
    occasion_covariates: pd.DataFrame
    intervals: np.ndarray
    first_time: float = 1.0
    groups: tuple[str, ...] = ()
    ruled_out: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))
    notices: tuple[str, ...] = ()
    _groups_chosen: bool = False  # by the user, and not from the names of the columns
    columns: Mapping[str, str] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    set_aside: Mapping[str, str] = field(default_factory=dict)
    states: tuple[str, ...] = ()
    # [row, occasion, side], with states: the one that the left and the right side showed, counted from 1. It is 0
    # where that side was not seen or its state is unknown. Code 4 is one reading, which both sides hold. With
    # several marks it is [row, occasion, mark].
    _readings: np.ndarray | None = None
    _template: bool = False  # it has the shape of a survey, and no content
    marks: tuple[str, ...] = ()
    sampled: np.ndarray | None = None
    # The rest is for several marks, in the terms of `marks/sets.py`.
    _encounters: np.ndarray | None = (
        None  # [row, occasion]: the sets that were seen at once, none inside another
    )
    _held: np.ndarray | None = (
        None  # [row]: the marks whose identity it holds. Rows that share one cannot join
    )
    _together: tuple[int, ...] = ()  # the sets of two or more that can be seen at once

    @property
    def occasions(self) -> int:
        """The number of occasions."""
        return self.codes.shape[1]

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each occasion."""
        return self.first_time + np.concatenate([[0.0], np.cumsum(self.intervals)])

    @cached_property
    def left(self) -> np.ndarray:
        """Which rows hold the left mark alone and are not flagged `known`."""
        return ~self.known & (self.codes <= LEFT).all(axis=1) & (self._held is None)

    @cached_property
    def right(self) -> np.ndarray:
        """Which rows hold the right mark alone and are not flagged `known`."""
        return ~self.known & ((self.codes == 0) | (self.codes == RIGHT)).all(axis=1) & (self._held is None)

    @cached_property
    def linked(self) -> np.ndarray:
        """Which rows are whole animals, and so take no part in matching."""
        if self._held is not None:
            return self._held == 2 ** len(self.marks) - 1
        return ~self.left & ~self.right

    @cached_property
    def state_codes(self) -> np.ndarray:
        """For each row and occasion, its place in `states`, counted from 1; 0 if it was not seen or is unknown."""
        return np.zeros_like(self.codes) if self._readings is None else self._readings.max(axis=-1)

    @cached_property
    def _has_matching(self) -> bool:
        if self._held is not None:
            kinds = np.unique(self._held)
            return bool((kinds[:, None] & kinds == 0).any())
        return bool(self.left.any() and self.right.any())

    @cached_property
    def _times_seen(self) -> np.ndarray:
        return (self.codes > 0).sum(axis=1)

    def overview(self) -> dict[str, Any]:
        """The `data` entry of JSON output."""
        found: dict[str, Any] = {
            "left": int(self.freq[self.left].sum()),
            "right": int(self.freq[self.right].sum()),
            "linked": int(self.freq[self.linked].sum()),
            "occasions": self.occasions,
            "type": self.data_type,
        }
        if self.marks:
            found |= {"marks": list(self.marks), "rows": self._rows_by_marks()}
        if self.sampled is not None:
            found["sampled"] = {
                name: (np.flatnonzero(on) + 1).tolist()
                for name, on in zip(names_of_marks(self), self.sampled)
            }
        if self.states:
            found["states"] = list(self.states)
        if not self.intervals.all():
            found["primaries"] = int(primary_of(self)[-1]) + 1
        return found

    def describe(self) -> str:
        """What the data hold, in a sentence or two."""
        sides = "" if self.data_type == "single" else " ({left:,} left, {right:,} right, {linked:,} linked)"
        sides, kind = sides.format(**self.overview()), DATA_TYPES.get(self.data_type)
        if len(self.marks) > 1:
            sides = (
                f" ({listing((f'{count:,} {name}' for name, count in self._rows_by_marks().items()), 63)})"
            )
        if self.data_type == SEVERAL:
            together = listing((sets.set_name(each, self.marks) for each in self._together), 20)
            kind = f"the marks are {listing(self.marks)}, and "
            kind += f"those seen at once are {together}" if together else "no two are seen at once"
        missed = f" ({(~self.surveyed).sum()} with no survey)" if not self.surveyed.all() else ""
        others = [name for name in self.covariates if name not in self.groups]
        groups = [f"{name} ({self._tally(name)})" for name in self.groups]
        lists = {"Groups": groups, "Other individual covariates": others}
        covariates = "".join(f" {title}: {listing(names)}." for title, names in lists.items() if names)
        return (
            f"{int(self.freq.sum()):,} histories{sides} over {self.occasions} "
            f"occasions{missed}{self._design()}; data type '{self.data_type}': {kind}."
            f"{self._sampling()}{self._state_counts()}{covariates}"
        )

    def _rows_by_marks(self) -> dict[str, int]:
        counts = np.bincount(marks_held(self), self.freq)
        kinds = sorted(
            np.flatnonzero(counts).tolist(), key=lambda each: (each.bit_count(), sets.members(each))
        )
        return {sets.set_name(each, self.marks): int(counts[each]) for each in kinds}

    def _sampling(self) -> str:
        if self.sampled is None:
            return ""
        partly = [
            (name, on) for name, on in zip(names_of_marks(self), self.sampled) if (on != self.surveyed).any()
        ]
        return f" Sampled on some occasions only: {'; '.join(f'{name} on {as_ranges(on)}' for name, on in partly)}."

    def _design(self) -> str:
        if self.intervals.all():
            return ""
        sizes = np.bincount(primary_of(self))
        periods = f"{len(sizes)} primary period{'s' * (len(sizes) > 1)}"
        return f"; robust design: {periods} of {listing(sizes, 30)} occasions"

    def _state_counts(self) -> str:
        if not self.states:
            return ""
        rows, at = np.nonzero(self.codes)
        unknown, *counts = np.bincount(self.state_codes[rows, at], self.freq[rows], len(self.states) + 1)
        tally = listing((f"{label}: {count:,.0f}" for label, count in zip(self.states, counts)), 20)
        return f" Sightings by state: {tally}{f'; unknown: {unknown:,.0f}' * bool(unknown)}."

    def _tally(self, group: str) -> str:
        counts = pd.Series(self.freq).groupby(self.covariates[group].to_numpy()).sum()
        return listing(f"{as_text(level)}: {count:,}" for level, count in counts.items())

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table that `read_histories` reads back. Its occasions are counted from 1.

        States stand in the place of one mark's codes, or else in columns state1, state2, ...; read them back with
        `states=True`. Several marks have one row for each ID and mark; read them back with `marks`.
        """
        if self.data_type == SEVERAL:
            return self._frame_by_mark()
        columns: dict[str, Any] = {"id": self.ids}
        in_codes = self.states and self.data_type == "single" and self.codes.max(initial=0) <= LEFT
        in_codes = in_codes and all(map(is_plain, self.states))
        cells = np.where(self.codes > 0, self._state_cells(), "0") if in_codes else self.codes
        for at, codes in enumerate(cells.T):
            columns[f"occ{at + 1}"] = codes if self.surveyed[at] else "."
        if self.states and not in_codes:
            columns |= {f"state{at + 1}": states for at, states in enumerate(self._state_cells().T)}
        return self._frame(columns, np.arange(len(self.ids)))

    def _frame_by_mark(self) -> pd.DataFrame:
        assert self._encounters is not None and self._held is not None
        rows, marks = np.nonzero(sets.unpacked(self._held, len(self.marks)))
        cells = write_cells(self._encounters, len(self.marks))[rows, marks]
        sampled = self.surveyed if self.sampled is None else self.sampled[marks]
        columns = {"id": np.array(self.ids, object)[rows], "mark": np.array(self.marks, object)[marks]}
        columns |= {f"occ{at + 1}": each for at, each in enumerate(np.where(sampled, cells, ".").T)}
        if self._readings is not None:
            labels = self._state_labels()[self._readings[rows, :, marks]]
            states = np.where(cells != "0", labels, "")
            columns |= {f"state{at + 1}": each for at, each in enumerate(states.T)}
        return self._frame(columns, rows)

    def _frame(self, columns: dict[str, Any], rows: np.ndarray) -> pd.DataFrame:
        """With what is known of these rows besides their histories."""
        if self.known.any():
            columns["known"] = self.known[rows].astype(int)
        if self.lost.any() or (self.freq != 1).any():
            columns["freq"] = np.where(self.lost, -self.freq, self.freq)[rows]
        logical = dict.fromkeys(self.covariates.select_dtypes(bool), int)
        return pd.concat([pd.DataFrame(columns), take_covariates(self, rows).astype(logical)], axis=1)

    def _state_labels(self) -> np.ndarray:
        """That of an unknown state, and then the others."""
        taken = {label.casefold() for label in self.states}
        unknown = next((each for each in ("U", "?") if each.casefold() not in taken), "unknown")
        return np.array([unknown, *self.states], object)

    def _state_cells(self) -> np.ndarray:
        """The label of each sighting's state, with both sides' where they differ; blank where there is none."""
        assert self._readings is not None
        labels = self._state_labels()
        cells = np.where(self.codes > 0, labels[self.state_codes], "")
        halved = (self.codes == APART) & (self._readings[..., 0] != self._readings[..., 1])
        left, right = labels[self._readings[halved]].T
        cells[halved] = left + "/" + right
        return cells

    def _difference(self, other: "Histories") -> str:
        """The first field in which a likelihood would see other data, or ""."""
        names = ("codes", "data_type", "known", "freq", "lost", "surveyed", "intervals", "ruled_out")
        fields = [name for name in names if not np.array_equal(getattr(self, name), getattr(other, name))]
        for name, part in (
            ("marks", "_encounters"),
            ("marks", "_held"),
            ("marks", "_together"),
            ("sampled",) * 2,
        ):
            fields += [name] * (not np.array_equal(getattr(self, part), getattr(other, part)))
        if self.states != other.states or not np.array_equal(self._readings, other._readings):  # type: ignore[arg-type]
            fields.append("states")
        shared = [name for name in self.groups if name in other.covariates]
        return next(
            iter(
                fields + [name for name in shared if not self.covariates[name].equals(other.covariates[name])]
            ),
            "",
        )

    def __repr__(self) -> str:
        return "\n".join([describe_data(self), *(f"Notice: {notice}" for notice in self.notices)])


def has_matching(data: Histories) -> bool:
    """Whether some two rows might be one animal."""
    return data._has_matching


def names_of_marks(data: Histories) -> tuple[str, ...]:
    return data.marks or sets.SIDES


def marks_seen(data: Histories) -> np.ndarray:
    """[row, occasion]: the set of the marks that were seen. Codes 1 to 3 are such sets already."""
    if data._encounters is not None:
        return sets.union(data._encounters)
    return np.minimum(data.codes, APART).astype(np.uint8)


def marks_held(data: Histories) -> np.ndarray:
    """For each row, the set of the marks whose identity it holds."""
    if data._held is not None:
        return data._held
    return (
        sets.packed(np.stack([~data.right, ~data.left], axis=1)) & 2 ** len(names_of_marks(data)) - 1
    ).astype(np.uint8)


def as_ranges(occasions: np.ndarray) -> str:
    """Flags as "3-6,9"."""
    numbers = np.flatnonzero(occasions) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else []
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or "none"


def linked_otherwise(data: Histories) -> np.ndarray:
    """Which rows are whole animals although their two marks were never seen at once."""
    return data.linked & ~(data.codes == TOGETHER).any(axis=1)


def times_seen(data: Histories) -> np.ndarray:
    return data._times_seen.copy()


def first_occasion(data: Histories) -> np.ndarray:
    return (data.codes > 0).argmax(axis=1)


def last_occasion(data: Histories) -> np.ndarray:
    return data.occasions - 1 - (data.codes[:, ::-1] > 0).argmax(axis=1)


def primary_of(data: Histories) -> np.ndarray:
    """The primary period of each occasion, counted from 0. An interval of 0 lies within one."""
    return np.append(0, np.cumsum(data.intervals > 0))


def sides_seen(codes: np.ndarray) -> np.ndarray:
    """[row, occasion, side]"""
    return np.stack([(codes == LEFT) | (codes >= APART), codes >= RIGHT], axis=-1)


def place(data: Histories, row: int | np.integer) -> str:
    """Name a row in a message."""
    return f"history {row + 1} ({data.ids[row]})" if data.ids[row] != str(row + 1) else f"row {row + 1}"


def noted(data: Histories, notice: str) -> Histories:
    return replace(data, notices=(*data.notices, notice))


def take_covariates(data: Histories, rows: np.ndarray) -> pd.DataFrame:
    """Those of some rows, numbered afresh."""
    if not len(data.covariates.columns):
        return _no_covariates(len(rows)).copy(deep=False)
    taken = data.covariates.take(rows)
    taken.index = pd.RangeIndex(len(rows))
    return taken


@lru_cache(maxsize=256)
def _no_covariates(rows: int) -> pd.DataFrame:
    """A copy takes a tenth of the time of a new one."""
    return to_frame({}, rows)
