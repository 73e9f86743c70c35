"""Histories as words of bits, one bit an occasion: the rows that the matching moves, and the animals that they make."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from mmjax.data.histories.histories import Histories
from mmjax.histories.readings import Bits, Readings, clash, merged, packed, planes_of, readings_of
from mmjax.models.matching import Matching, build_matching
from mmjax.models.rows import Rows
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static


class Animals(Node):
    """All that a family may know of the history in each row or slot."""

    seen: Bits
    detections: Int[AnyArray, " row"]
    first: Int[AnyArray, " row"]
    last: Int[AnyArray, " row"]
    events: tuple[Int[AnyArray, " row"], ...]  # how often each of the codes 1 to 4 occurs
    opening: Int[AnyArray, " row"]  # the code of the first encounter, less 1
    lost: Bool[AnyArray, " row"]
    profile: Int[AnyArray, " row"]  # where the animal's group is known
    allowed: Int[AnyArray, " row"]  # one bit for each group to which it may belong
    readings: Readings | None = None  # for a family that models the states in which it was seen

    def sum_where_seen(self, values: Array) -> Array:
        """Sum values[..., row or 1, occasion] over the occasions on which each animal was seen."""
        bits = jnp.stack(self.seen, axis=1)[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None, :]
        seen = (bits & jnp.uint32(1)).reshape(len(bits), -1)[:, : values.shape[-1]].astype(bool)
        return jnp.sum(jnp.where(jnp.expand_dims(seen, range(values.ndim - 2)), values, 0.0), axis=-1)


class Words(Rows):
    """The histories of one mark. A blank has no bit set, and may be of any group."""

    seen: Bits
    allowed: Int[AnyArray, " row"] | None  # None without groups
    # The two sides of one animal are never seen apart on one occasion.
    disjoint: bool = static()
    shown: tuple[Bits, ...] = ()  # the states in which it was seen (see `readings`)

    def fits(self, right: "Words") -> np.ndarray | bool:
        apart = self.disjoint and self.likeness(right) > 0
        unlike = self.allowed is not None and (self.allowed & right.allowed) == 0
        return ~(np.logical_or(apart, unlike) | (bool(self.shown) and clash(self.shown, right.shown)))

    def likeness(self, right: "Words") -> np.ndarray | int:
        """The occasions on which both sides were seen."""
        return sum(np.bitwise_count(a & b).astype(np.int32) for a, b in zip(self.seen, right.seen))

    def choosiness(self) -> np.ndarray | int:
        return self.likeness(self)


def match_histories(data: Histories, allowed: np.ndarray, groups: int, coarse: bool) -> Matching:
    """`allowed` has for each row one bit for each group to which it may belong."""

    def words(seen: np.ndarray, states: np.ndarray, allowed: np.ndarray) -> Words:
        shown = planes_of(states, len(data.states))
        return Words(packed(seen), allowed if groups > 1 else None, data.data_type == "always", shown)

    nothing = np.zeros((1, data.occasions), int)

    left, right = (np.repeat(np.flatnonzero(side), data.freq[side]) for side in (data.left, data.right))
    return build_matching(
        words(data.codes > 0, nothing if data._readings is None else data._readings.max(axis=2), allowed),
        blank=words(nothing, nothing, np.array([2**groups - 1])),
        left_rows=left,
        right_rows=right,
        ruled_out=data.ruled_out,
        coarse=coarse,
    )


def merge(left: Words, right: Words) -> Animals:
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
    readings = merged((left.seen, right.seen), (left.shown, right.shown)) if left.shown else None
    return Animals(
        seen, detections, first, last, events, opening, zero.astype(bool), profile, allowed, readings
    )


def animals_of(data: Histories, rows: np.ndarray, profile: np.ndarray, allowed: np.ndarray) -> Animals:
    """Some rows, each as a whole animal."""
    sides = None if data._readings is None else data._readings[rows]
    return to_animals(
        data.codes[rows], profile[rows], allowed[rows], data.lost[rows], sides, len(data.states)
    )


def history_columns(data: Histories, rows: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
    """Rows that agree in these have one history."""
    sides = [] if data._readings is None else [*data._readings[rows].reshape(-1, 2 * data.occasions).T]
    return [*data.codes[rows].T, *sides]


def to_animals(
    codes: np.ndarray,
    profile: np.ndarray,
    allowed: np.ndarray | int = 1,
    lost: np.ndarray | bool = False,
    sides: np.ndarray | None = None,
    states: int = 0,
) -> Animals:
    seen = codes > 0
    first = seen.argmax(axis=1)
    return Animals(
        seen=packed(seen),
        detections=seen.sum(axis=1),
        first=first,
        last=seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1),
        events=tuple((codes == code).sum(axis=1) for code in (1, 2, 3, 4)),
        opening=np.maximum(codes[np.arange(len(codes)), first] - 1, 0),
        lost=np.full(len(codes), lost),
        profile=profile,
        allowed=np.full(len(codes), allowed),
        readings=None if sides is None else readings_of(codes, sides, states),
    )


def history_text(codes: np.ndarray) -> list[str]:
    return [row.tobytes().decode() for row in (codes + ord("0")).astype(np.uint8)]


def _count(words: tuple[AnyArray, ...]) -> Array:
    return reduce(jnp.add, (jax.lax.population_count(word).astype(jnp.int32) for word in words))
