"""The matching of any number of marks as the host sees it (see `pool`). It answers as a `Matching` does."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from mmjax.models.matching import PAIRS_AT_ONCE, TRIES, kinds_of, slot_count
from mmjax.models.pool import Members, Pool
from mmjax.models.rows import Rows
from mmjax.runtime.arrays import pick


@dataclass(frozen=True)
class Joining:
    """Converts between arrangements and `partners`: for each row its leader, or -1."""

    pool: Pool
    rows: np.ndarray  # of the data, by number

    @property
    def size(self) -> int:
        return self.pool.size

    @property
    def records(self) -> int:
        """The animals, if no rows are joined."""
        return len(self.rows)

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the data that may be the first of a pair, and the second."""
        return self.rows, self.rows

    @cached_property
    def left_slots(self) -> np.ndarray:
        """The entries of an arrangement that tell the partners."""
        return np.arange(len(self.rows))

    @property
    def paired_below(self) -> np.ndarray:
        """[slot]: the entries that make a pair there."""
        return np.full(self.size, self.size - 1, np.int32)

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers that are equal where no model can tell the rows apart, for the first row of a pair and the second."""
        members = pick(self.pool.members, self.left_slots)
        singled_out = False if members.barred is None else (members.barred >= 0).any(axis=1)
        kinds = kinds_of(members.rows, np.column_stack([members.held, np.where(singled_out, self.rows, -1)]))
        return kinds, kinds

    def partners(self, right: np.ndarray) -> np.ndarray:
        return self.as_partners(right[..., : len(self.rows)])

    def as_partners(self, entries: np.ndarray) -> np.ndarray:
        leaders = np.where(entries < self.size - 1, entries.astype(np.int32), -1)
        return leaders.astype(np.min_scalar_type(-self.size))

    def arrange(self, partners: np.ndarray) -> np.ndarray:
        """An arrangement [..., slot] for each matching [..., row]."""
        right = np.full((*partners.shape[:-1], self.size), self.size - 1, np.int32)
        right[..., : len(self.rows)] = np.where(partners < 0, self.size - 1, partners.astype(np.int32))
        return right

    def pairs(self, partners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For every two rows of one animal in some matchings [draw, row]: the draw, the first row and the second."""
        lane, leaders = self.pool.lane[: len(self.rows)], np.where(partners < 0, self.left_slots, partners)
        members = np.full((self.pool.lanes, *partners.shape), -1, np.int32)
        members[lane, np.arange(len(partners))[:, None], leaders] = self.left_slots
        found = []
        for first, second in itertools.combinations(members, 2):
            both = (first >= 0) & (second >= 0)
            found.append((np.nonzero(both)[0], first[both], second[both]))
        draws, firsts, seconds = map(np.concatenate, zip(*found))
        return draws, firsts, seconds

    def paired_kinds(self, partners: np.ndarray, width: int) -> np.ndarray:
        """For each pair in some matchings, its first row's kind times `width`, plus its second's."""
        (kinds, _), (_, first, second) = self.kinds, self.pairs(partners)
        return kinds[first] * width + kinds[second]

    def statistics(self, partners: np.ndarray) -> np.ndarray:
        """[draw, 2]: the number of joins, and the sum of the `likeness` of all pairs."""
        likeness, rows = [], self.pool.members.rows
        for some in np.array_split(partners, partners.size // PAIRS_AT_ONCE + 1):
            draw, first, second = self.pairs(some)
            each = np.broadcast_to(pick(rows, first).likeness(pick(rows, second)), draw.shape)
            likeness.append(np.bincount(draw, each, len(some)))
        return np.stack([(partners >= 0).sum(axis=1), np.concatenate(likeness)], axis=1)

    def disjoint(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether these rows have no mark in common."""
        held = self.pool.members.held
        return np.asarray(held[first] & held[second] == 0)

    def possible(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether each of these pairs of rows could be one animal."""
        members, fits = self.pool.members, self.disjoint(first, second)
        for at in (slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(first), PAIRS_AT_ONCE)):
            fits[at] &= pick(members.rows, first[at]).fits(pick(members.rows, second[at]))
            if members.barred is not None:
                fits[at] &= (members.barred[first[at]] != second[at, None]).all(axis=1)
        return fits

    def random_partners(self, rng: np.random.Generator, share: float) -> np.ndarray:
        """Lane by lane, join about this share of the rows that can be joined, at random."""
        lane, count = self.pool.lane[: len(self.rows)], len(self.rows)
        members = np.full((self.pool.lanes, count), self.size)  # by leader; the blank fits every row
        members[lane, self.left_slots] = self.left_slots
        partners = np.full(count, -1)
        for at in range(1, self.pool.lanes):
            own, leaders = np.flatnonzero(lane == at), np.flatnonzero((lane < at) & (partners < 0))
            wanted = round(share * min(len(own), len(leaders)))
            for _ in range(TRIES):
                missing = wanted - int((partners[own] >= 0).sum())
                if not missing:
                    break
                rows = rng.permutation(own[partners[own] < 0])[:missing]
                to = rng.permutation(leaders[members[at, leaders] == self.size])[:missing]
                fits = np.all([self.possible(others[to], rows) for others in members[:at]], axis=0)
                partners[rows[fits]], members[at, to[fits]] = to[fits], rows[fits]
        return partners


def build_joining(
    rows: Rows,
    blank: Rows,
    *,
    held: np.ndarray,
    marks: int,
    chosen: np.ndarray,
    ruled_out: np.ndarray | Sequence[tuple[int, int]] = (),
    coarse: bool = False,
) -> Joining:
    """Pool some rows of the data.

    Args:
        rows: What each row of the data carries.
        blank: One row, which stands where an animal has none in a lane.
        held: The marks of each row of the data, as bits.
        marks: Their number.
        chosen: The rows to be joined, by their places in the data. One that stands for several comes as often.
        ruled_out: Pairs of places, in either order, that are not one animal.
        coarse: Pad to a few sizes, so that data sets share a program.
    """
    held = held.astype(np.int32)
    lane = np.bitwise_count((held & -held) - 1).astype(np.int32)
    chosen = chosen[np.argsort(lane[chosen], kind="stable")]
    size = slot_count(len(chosen), coarse)

    def padded(values: np.ndarray, nothing: np.ndarray | int) -> np.ndarray:
        full = np.full((size + 1, *values.shape[1:]), nothing, values.dtype)
        full[: len(chosen)] = values[chosen]
        return full

    barred = None
    if len(pairs := np.asarray(ruled_out)):
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        lists = [np.flatnonzero(np.isin(chosen, pairs[pairs[:, 0] == row, 1])) for row in chosen]
        barred = np.full((size + 1, 1 << (max(map(len, lists)) - 1).bit_length()), -1)
        for number, others in enumerate(lists):
            barred[number, : len(others)] = others
    members = Members(jax.tree.map(padded, rows, blank), padded(held, 0), np.arange(size + 1), barred)
    tied = coarse or bool((np.bitwise_count(held[chosen]) > 1).any())
    return Joining(Pool(members, padded(lane, marks)[:-1], marks, tied), chosen)
