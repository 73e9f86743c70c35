"""Units: every animal that there may be. Each row of the data is one, and so is each pair of a left and a right row.

They are numbered: the left rows, the right rows, the whole animals, the pairs, and last a unit that is impossible and
one that stands for nobody. Each run is padded, and the last place of each side is its blank.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmjax.data.histories.histories import has_matching, last_occasion
from mmjax.data.traps.detections import Detections, session_of_rows
from mmjax.histories.profiles import Profiles
from mmjax.runtime.arrays import distinct_rows

_LEAST_COARSE = 16


class Records(NamedTuple):
    """The distinct detections of some animals."""

    owner: np.ndarray
    trap: np.ndarray
    channel: np.ndarray
    occasion: np.ndarray
    times: np.ndarray

    def of(self, rows: np.ndarray) -> "Records":
        """Of animals that are made of these rows, [animal, part], where -1 is no row. The records are by owner."""
        low = np.searchsorted(self.owner, rows.ravel())
        high = np.searchsorted(self.owner, rows.ravel(), "right")
        part = np.repeat(np.arange(rows.size), high - low)
        at = np.arange(len(part)) + np.repeat(high - (high - low).cumsum(), high - low)
        return Records(part // rows.shape[1], *(each[at] for each in self[1:]))


@dataclass(frozen=True)
class Roster:
    """The rows of the data."""

    records: Records
    session: np.ndarray
    fits: np.ndarray  # [row, profile]: those to which it may belong
    end: np.ndarray  # the occasions until it died, or all
    left: np.ndarray  # the rows that are to be matched,
    right: np.ndarray
    whole: np.ndarray  # and the others


def roster_of(data: Detections, profiles: Profiles, counted: bool) -> Roster:
    histories, columns = data.histories, (data.animal, data.trap, data.side.astype(int) // 2, data.occasion)
    index, first = distinct_rows(*columns)
    count = np.bincount(index) if counted else np.ones(len(first), int)
    every, matched = np.arange(len(profiles)), has_matching(histories)
    return Roster(
        Records(*(each[first] for each in columns), count),  # type: ignore[call-arg]
        session_of_rows(data),
        (profiles.allowed[:, None] >> every) & 1 == 1
        if profiles.latent
        else profiles.of_row[:, None] == every,
        np.where(histories.lost, last_occasion(histories) + 1, histories.occasions),
        left=np.flatnonzero(histories.left & matched),
        right=np.flatnonzero(histories.right & matched),
        whole=np.flatnonzero(histories.linked | (not matched)),
    )


def coarse_size(count: int) -> int:
    """One of a few, so that the data sets of a batch share a program."""
    return max(1 << (count - 1).bit_length(), _LEAST_COARSE)


@dataclass(frozen=True)
class Units:
    roster: Roster
    possible: np.ndarray  # [left row, right row]
    coarse: bool

    @cached_property
    def _starts(self) -> np.ndarray:
        roster = self.roster
        counts = len(roster.left) + 1, len(roster.right) + 1, len(roster.whole), int(self.possible.sum())
        if self.coarse:
            side = coarse_size(max(counts[:2]))
            counts = side, side, coarse_size(max(counts[2], side)), side**2
        return np.cumsum([0, *counts])

    @property
    def size(self) -> int:
        return int(self._starts[-1]) + 2

    @cached_property
    def of_row(self) -> np.ndarray:
        """Each row's own unit."""
        roster, found = self.roster, np.zeros(len(self.roster.session), int)
        for start, rows in zip(self._starts, (roster.left, roster.right, roster.whole)):
            found[rows] = start + np.arange(len(rows))
        return found

    @cached_property
    def table(self) -> np.ndarray:
        """The unit that each left and right entry make together."""
        (lefts, rights), starts = self.possible.shape, self._starts
        table = np.full(np.diff(starts[:3]), self.size - 2, np.int32)
        table[:lefts, :rights][self.possible] = starts[3] + np.arange(self.possible.sum())
        table[:lefts, -1], table[-1, :rights] = np.arange(lefts), starts[1] + np.arange(rights)
        table[-1, -1] = self.size - 1
        return table

    def by_unit(self, of_rows: np.ndarray) -> np.ndarray:
        """Values of the rows. A pair has its left row's, and padding has 0."""
        found = np.zeros((self.size, *of_rows.shape[1:]), of_rows.dtype)
        found[self.of_row] = of_rows
        lefts = np.nonzero(self.possible)[0]
        found[self._starts[3] + np.arange(len(lefts))] = of_rows[self.roster.left[lefts]]
        return found
