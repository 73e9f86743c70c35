"""The matching as the host sees it: which rows sit in which slots, and which are partners."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import jax
import numpy as np

from mmjax.models.rows import Rows
from mmjax.models.slots import LeftSide, RightSide, Slots
from mmjax.runtime.arrays import distinct_rows, padded_size, pick

PAIRS_AT_ONCE = 1_000_000  # that a family is asked about
_FEW_SLOTS = 1024  # up to here, drawing the seats is much of the work of binding
TRIES = 20  # at linking rows at random, some of which may fit nothing


@dataclass(frozen=True)
class Matching:
    """Converts between arrangements and `partners`: for each left row its right row, or -1."""

    slots: Slots
    left_rows: np.ndarray  # rows of the data
    right_rows: np.ndarray
    left_slots: np.ndarray
    coarse: bool  # padded as for a batch
    # [left row, right row]: in place of `Rows.fits`, for rows that carry an index.
    fitting: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.slots.size

    @property
    def records(self) -> int:
        """The animals, if no rows are linked."""
        return len(self.left_rows) + len(self.right_rows)

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        return self.left_rows, self.right_rows

    @property
    def paired_below(self) -> np.ndarray:
        """[slot]: the right entries that make a pair there."""
        below = np.zeros(self.size, np.int32)
        below[self.left_slots] = len(self.right_rows)
        return below

    @cached_property
    def left(self) -> Rows:
        """What the left rows carry, in their own order."""
        return pick(self.slots.left.rows, self.left_slots)

    @cached_property
    def spare_slots(self) -> np.ndarray:
        """Those with no left row."""
        return _others(self.size, self.left_slots)

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """For the left rows and for the right, numbers that are equal where no model can tell the rows apart."""
        rights, barred = np.arange(len(self.right_rows)), self.slots.left.barred
        barred = np.zeros((self.size, 0)) if barred is None else np.asarray(barred)
        singled_out = np.where(np.isin(rights, barred), self.right_rows, -1)[:, None]
        return kinds_of(self.left, barred[self.left_slots]), kinds_of(
            pick(self.slots.right.rows, rights), singled_out
        )

    def partners(self, right: np.ndarray) -> np.ndarray:
        return self.as_partners(right[..., self.left_slots])

    def as_partners(self, entries: np.ndarray) -> np.ndarray:
        """From the right entries in the left rows' slots."""
        return np.where(entries < len(self.right_rows), entries, -1).astype(np.min_scalar_type(-self.size))

    def arrange(self, partners: np.ndarray) -> np.ndarray:
        """An arrangement [..., slot] for each matching [..., left row]."""
        rights, shape = len(self.right_rows), partners.shape[:-1]
        partners = partners.reshape(-1, partners.shape[-1]).astype(np.int32)
        right = np.full((len(partners), self.size), rights, np.int32)
        right[:, self.left_slots] = np.where(partners < 0, rights, partners)
        taken = np.zeros((len(partners), rights + 1), bool)
        np.put_along_axis(taken, right[:, self.left_slots], True, axis=1)
        right[:, self.spare_slots[:rights]] = np.where(taken[:, :rights], rights, np.arange(rights))
        return right.reshape(*shape, self.size)

    def paired_kinds(self, partners: np.ndarray, width: int) -> np.ndarray:
        """For each pair in some matchings, its left row's kind times `width`, plus its right row's."""
        left, right = self.kinds
        return (left * width + right[partners])[partners >= 0]

    def statistics(self, partners: np.ndarray) -> np.ndarray:
        """[draw, 2]: the number of pairs, and the sum of their `likeness`."""
        likeness = [
            np.where(some >= 0, self.left.likeness(pick(self.slots.right.rows, some)), 0).sum(axis=1)
            for some in np.array_split(partners, partners.size // PAIRS_AT_ONCE + 1)
        ]
        return np.stack([(partners >= 0).sum(axis=1), np.concatenate(likeness)], axis=1)

    def possible(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Whether each of these pairs of rows could be one animal."""
        fits, barred = np.ones(len(left), bool), self.slots.left.barred
        for at in (slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(left), PAIRS_AT_ONCE)):
            fits[at] = pick(self.left, left[at]).fits(pick(self.slots.right.rows, right[at]))
            if barred is not None:
                slots = self.left_slots[left[at]]
                fits[at] &= (np.asarray(barred)[slots] != right[at, None]).all(axis=1)
        return fits if self.fitting is None else fits & self.fitting[left, right]

    def random_partners(self, rng: np.random.Generator, share: float) -> np.ndarray:
        """Link about this share of the rows that can be linked, at random."""
        lefts, rights = len(self.left_rows), len(self.right_rows)
        partners = np.full(lefts, -1)
        wanted = round(share * min(lefts, rights))
        for _ in range(TRIES):
            missing = wanted - int((partners >= 0).sum())
            if not missing:
                break
            left = rng.permutation(np.flatnonzero(partners < 0))[:missing]
            right = rng.permutation(_others(rights, partners))[:missing]
            fits = self.possible(left, right)
            partners[left[fits]] = right[fits]
        return partners


def build_matching(
    rows: Rows,
    blank: Rows,
    *,
    left_rows: np.ndarray,
    right_rows: np.ndarray,
    ruled_out: np.ndarray | Sequence[tuple[int, int]] = (),
    coarse: bool = False,
) -> Matching:
    """Seat some rows of the data. Each side needs one: with none, a problem has no matching.

    Args:
        rows: What each row of the data carries.
        blank: One row, which stands where an animal lacks a side.
        left_rows: Those to be matched, by their places in the data. One that stands for several comes as often.
        ruled_out: Pairs of places, in either order, that are not one animal.
        coarse: Pad to a few sizes, so that data sets share a program.
    """
    assert len(left_rows) and len(right_rows), "a side has no row"
    # Each half of the slots keeps a left blank, so that the sweeps can undo any link.
    size = slot_count(len(left_rows) + max(len(right_rows), 2), coarse)
    left_slots = (_remembered_seats if size <= _FEW_SLOTS else _seats)(len(left_rows), size).copy()

    def seated(chosen: np.ndarray, at: np.ndarray) -> Rows:
        def spread(values: np.ndarray, nothing: np.ndarray) -> np.ndarray:
            full = np.full((size, *values.shape[1:]), nothing, values.dtype)
            assert values.dtype.kind == "f" or (full[:1] == nothing).all(), (
                "a blank must be a number of its rows' own type"
            )
            full[at] = values[chosen]
            return full

        return jax.tree.map(spread, rows, blank)

    barred, empty_from = None, np.full(size, len(right_rows))
    empty_from[left_slots] = size
    if len(pairs := np.asarray(ruled_out)):
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        lists = [np.flatnonzero(np.isin(right_rows, pairs[pairs[:, 0] == row, 1])) for row in left_rows]
        barred = np.full((size, 1 << (max(map(len, lists)) - 1).bit_length()), -1)
        for slot, rights in zip(left_slots, lists):
            barred[slot, : len(rights)] = rights
    slots = Slots(
        LeftSide(seated(left_rows, left_slots), empty_from, barred),
        RightSide(seated(right_rows, np.arange(len(right_rows))), np.arange(size)),
        np.array(len(right_rows)),
    )
    return Matching(slots, left_rows, right_rows, left_slots, coarse)


def slot_count(least: int, coarse: bool) -> int:
    """An even number, and one of a few."""
    size = padded_size(least, coarse)
    # Spare slots slow the mixing as well as the sweep.
    return 3 * size // 4 if coarse and 4 * least <= 3 * size else size


def kinds_of(rows: Rows, others: np.ndarray) -> np.ndarray:
    """Numbers that are equal for rows that are, and that agree in some further columns."""
    arrays = [np.reshape(array, (len(others), -1)) for array in jax.tree.leaves(rows)]
    return distinct_rows(*(column for array in [*arrays, others] for column in array.T))[0]


def _seats(lefts: int, size: int) -> np.ndarray:
    """Slots for the left rows: scattered, and as many in one half as in the other."""
    rng = np.random.default_rng(0)
    alternating = np.stack([rng.permutation(size // 2) + half for half in (0, size // 2)], axis=1).ravel()
    return rng.permutation(alternating[:lefts])


_remembered_seats = lru_cache(maxsize=512)(_seats)


def _others(count: int, taken: np.ndarray) -> np.ndarray:
    """The numbers below `count` that are not taken. -1 takes none."""
    free = np.ones(count + 1, bool)
    free[taken] = False
    return np.flatnonzero(free[:count])
