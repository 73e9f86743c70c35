"""Histories as fixed-shape integer arrays, and the slots in which left and right rows are matched.

There are at least as many slots as left and right rows together. The left rows sit in them in a fixed
shuffled order, with blanks between. A matching is an arrangement of the right rows and blanks over the
slots: `right[slot]` is a right row's number, or any larger number for a blank. More slots than rows only
add blanks, so padding needs no mask.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from mmjax.data.histories.histories import Histories
from mmjax.runtime.arrays import AnyArray, distinct_rows, padded_size


class Animals(eqx.Module):
    """All that a family may know of the history in each row or slot."""

    seen: tuple[UInt32[AnyArray, " row"], ...]  # one bit an occasion, 32 to a word
    detections: Int[AnyArray, " row"]
    first: Int[AnyArray, " row"]
    last: Int[AnyArray, " row"]
    events: tuple[Int[AnyArray, " row"], ...]  # how often each of the codes 1 to 4 occurs
    opening: Int[AnyArray, " row"]  # the code of the first encounter, less 1
    lost: Bool[AnyArray, " row"]
    profile: Int[AnyArray, " row"]  # where the animal's group is known
    allowed: Int[AnyArray, " row"]  # one bit for each group to which it may belong

    def sum_where_seen(self, values: Array) -> Array:
        """Sum values[..., row or 1, occasion] over the occasions on which each animal was seen."""
        bits = jnp.stack(self.seen, axis=1)[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None, :]
        seen = (bits & jnp.uint32(1)).reshape(len(bits), -1)[:, : values.shape[-1]].astype(bool)
        return jnp.sum(jnp.where(jnp.expand_dims(seen, range(values.ndim - 2)), values, 0.0), axis=-1)


class Side(eqx.Module):
    """Rows of one mark, and blanks, which have no bit set."""

    seen: tuple[UInt32[AnyArray, " slot"], ...]
    allowed: Int[AnyArray, " slot"] | None  # None without groups
    row: Int[AnyArray, " slot"] | None = None  # on the right
    barred: Int[AnyArray, "slot pair"] | None = None  # on the left: right rows ruled out, and -1


class Slots(eqx.Module):
    left: Side  # by slot
    right: Side  # by row


def merge(left: Side, right: Side) -> Animals:
    """The history in each slot, with its two sides laid over each other. An empty slot has no detection."""
    seen = tuple(jnp.bitwise_or(a, b) for a, b in zip(left.seen, right.seen))
    detections, lefts, rights = _count(seen), _count(left.seen), _count(right.seen)
    first = last = opening = profile = zero = jnp.zeros_like(detections)
    for word in reversed(range(len(seen))):
        bits = seen[word]
        lowest = bits & -bits
        first = jnp.where(bits != 0, 32 * word + _count((lowest - 1,)), first)
        code = _count((left.seen[word] & lowest,)) + 2 * _count((right.seen[word] & lowest,))
        opening = jnp.where(bits != 0, code - 1, opening)
        last = jnp.maximum(
            last, jnp.where(bits != 0, 32 * word + 31 - jax.lax.clz(bits).astype(jnp.int32), 0)
        )
    allowed = zero + 1
    if left.allowed is not None and right.allowed is not None:
        allowed = jnp.bitwise_and(left.allowed, right.allowed)
        profile = jnp.maximum(31 - jax.lax.clz(allowed), 0)
    events = (detections - rights, detections - lefts, lefts + rights - detections, zero)
    return Animals(seen, detections, first, last, events, opening, zero.astype(bool), profile, allowed)


def _count(words: tuple[AnyArray, ...]) -> Array:
    return reduce(jnp.add, (jax.lax.population_count(word).astype(jnp.int32) for word in words))


def _words(seen: np.ndarray) -> tuple[np.ndarray, ...]:
    spare = -seen.shape[1] % 32
    packed = np.packbits(np.pad(seen, ((0, 0), (0, spare))), axis=1, bitorder="little")
    return tuple(np.ascontiguousarray(word) for word in np.ascontiguousarray(packed).view("<u4").T)


def whole_animals(
    data: Histories, rows: np.ndarray, profile: np.ndarray, allowed: np.ndarray, collapse: bool, coarse: bool
) -> tuple[Animals, np.ndarray]:
    """Rows that need no matching, and how many animals each stands for."""
    if collapse:
        index, examples = distinct_rows(*data.codes[rows].T, profile[rows], allowed[rows], data.lost[rows])
        rows, freq = rows[examples], np.bincount(index, data.freq[rows]).astype(float)
    else:
        rows = np.repeat(rows, data.freq[rows])
        freq = np.ones(len(rows))
    spare = padded_size(len(rows), coarse) - len(rows)
    rows, freq = np.pad(rows, (0, spare), mode="edge" if len(rows) else "constant"), np.pad(freq, (0, spare))
    return to_animals(data.codes[rows], profile[rows], allowed[rows], data.lost[rows]), freq


def to_animals(
    codes: np.ndarray, profile: np.ndarray, allowed: np.ndarray | int = 1, lost: np.ndarray | bool = False
) -> Animals:
    seen = codes > 0
    first = seen.argmax(axis=1)
    return Animals(
        seen=_words(seen),
        detections=seen.sum(axis=1),
        first=first,
        last=seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1),
        events=tuple((codes == code).sum(axis=1) for code in (1, 2, 3, 4)),
        opening=np.maximum(codes[np.arange(len(codes)), first] - 1, 0),
        lost=np.full(len(codes), lost),
        profile=profile,
        allowed=np.full(len(codes), allowed),
    )


def history_text(codes: np.ndarray) -> list[str]:
    return [row.tobytes().decode() for row in (codes + ord("0")).astype(np.uint8)]


@dataclass(frozen=True)
class Matching:
    """Converts between arrangements and `partners`: for each left row its right row, or -1."""

    slots: Slots
    left_rows: np.ndarray  # rows of the data
    right_rows: np.ndarray
    left_slots: np.ndarray
    disjoint: bool  # the two sides of one animal are never seen apart on one occasion
    coarse: bool  # padded as for a batch

    @property
    def size(self) -> int:
        return np.size(self.slots.right.seen[0])

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """For the left rows and for the right, numbers that are equal where no model can tell the rows apart."""
        left, rights = self.slots.left, np.arange(len(self.right_rows))
        barred = np.zeros((self.size, 0)) if left.barred is None else np.asarray(left.barred)

        def kinds_of(side: Side, at: np.ndarray, others: np.ndarray) -> np.ndarray:
            columns = [*side.seen, *([] if side.allowed is None else [side.allowed])]
            return distinct_rows(*(np.asarray(column)[at] for column in columns), *others.T)[0]

        singled_out = np.where(np.isin(rights, barred), self.right_rows, -1)[:, None]
        return (
            kinds_of(left, self.left_slots, barred[self.left_slots]),
            kinds_of(self.slots.right, rights, singled_out),
        )

    def partners(self, right: np.ndarray) -> np.ndarray:
        found = right[..., self.left_slots]
        return np.where(found < len(self.right_rows), found, -1).astype(np.min_scalar_type(-self.size))

    def arrange(self, partners: np.ndarray) -> np.ndarray:
        """An arrangement [..., slot] for each matching [..., left row]."""
        rights, shape = len(self.right_rows), partners.shape[:-1]
        partners = partners.reshape(-1, partners.shape[-1]).astype(np.int32)
        right = np.full((len(partners), self.size), rights, np.int32)
        right[:, self.left_slots] = np.where(partners < 0, rights, partners)
        taken = np.zeros((len(partners), rights + 1), bool)
        np.put_along_axis(taken, right[:, self.left_slots], True, axis=1)
        spare = np.setdiff1d(np.arange(self.size), self.left_slots)[:rights]
        right[:, spare] = np.where(taken[:, :rights], rights, np.arange(rights))
        return right.reshape(*shape, self.size)

    def statistics(self, partners: np.ndarray) -> np.ndarray:
        """[..., 2]: the number of pairs, and of occasions on which both sides of a pair were seen."""
        shared = sum(
            np.bitwise_count(np.asarray(a)[self.left_slots] & np.append(b, 0)[partners]).sum(axis=-1)
            for a, b in zip(self.slots.left.seen, self.slots.right.seen)
        )
        return np.stack([(partners >= 0).sum(axis=-1), shared], axis=-1)

    def possible(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Whether these left and right rows, which broadcast, could be one animal."""
        a, b, slot = self.slots.left, self.slots.right, self.left_slots[left]
        fits = np.ones(np.broadcast_shapes(left.shape, right.shape), bool)
        if a.allowed is not None:
            fits &= (np.asarray(a.allowed)[slot] & np.asarray(b.allowed)[right]) != 0
        if self.disjoint:
            for x, y in zip(a.seen, b.seen):
                fits &= (np.asarray(x)[slot] & np.asarray(y)[right]) == 0
        if a.barred is not None:
            fits &= (np.asarray(a.barred)[slot] != right[..., None]).all(axis=-1)
        return fits

    def random_partners(self, rng: np.random.Generator, share: float) -> np.ndarray:
        """Link about this share of the rows that can be linked, at random."""
        lefts, rights = len(self.left_rows), len(self.right_rows)
        partners = np.full(lefts, -1)
        wanted = round(share * min(lefts, rights))
        for _ in range(20):
            missing = wanted - int((partners >= 0).sum())
            if not missing:
                break
            left = rng.permutation(np.flatnonzero(partners < 0))[:missing]
            right = rng.permutation(np.setdiff1d(np.arange(rights), partners))[:missing]
            fits = self.possible(left, right)
            partners[left[fits]] = right[fits]
        return partners


def build_matching(data: Histories, allowed: np.ndarray, groups: int, coarse: bool) -> Matching:
    left_rows, right_rows = (
        np.repeat(np.flatnonzero(side), data.freq[side]) for side in (data.left, data.right)
    )
    # Each half of the slots keeps a left blank, so that the sweeps can undo any link.
    least = len(left_rows) + max(len(right_rows), 2)
    size = padded_size(least, coarse)
    if coarse and 4 * least <= 3 * size:  # spare slots slow the mixing as well as the sweep
        size = 3 * size // 4
    rng = np.random.default_rng(0)
    alternating = np.stack([rng.permutation(size // 2) + half for half in (0, size // 2)], axis=1).ravel()
    left_slots = rng.permutation(alternating[: len(left_rows)])

    def side(rows: np.ndarray, at: np.ndarray, **others: np.ndarray | None) -> Side:
        def spread(values: np.ndarray, blank: int) -> np.ndarray:
            full = np.full(size, blank, values.dtype)
            full[at] = values
            return full

        seen = tuple(spread(word, 0) for word in _words(data.codes[rows] > 0))
        return Side(seen, spread(allowed[rows], 2**groups - 1) if groups > 1 else None, **others)

    barred = None
    if len(data.ruled_out):
        pairs = data.ruled_out
        lists = [np.flatnonzero(np.isin(right_rows, pairs[pairs[:, 0] == row, 1])) for row in left_rows]
        barred = np.full((size, 1 << (max(map(len, lists)) - 1).bit_length()), -1)
        for slot, rights in zip(left_slots, lists):
            barred[slot, : len(rights)] = rights
    slots = Slots(
        side(left_rows, left_slots, barred=barred),
        side(right_rows, np.arange(len(right_rows)), row=np.arange(size)),
    )
    return Matching(slots, left_rows, right_rows, left_slots, data.data_type == "always", coarse)
