"""Histories as words of bits, one bit an occasion: the rows that the matching moves, and the animals that they make."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.data.histories.histories import Histories
from mmjax.histories.readings import Bits, Readings, clash, merged, packed, planes_of, readings_of
from mmjax.histories.sightings.ties import ANIMAL
from mmjax.models.joining import Joining, build_joining
from mmjax.models.matching import Matching, build_matching
from mmjax.models.rows import Rows
from mmjax.runtime.arrays import AnyArray, pick
from mmjax.runtime.trees import Node, static


class Measurement(Node):
    """Of one covariate (see `measured`)."""

    value: Float[AnyArray, " row"]
    precision: Float[AnyArray, " row"]  # 0 where there is none


class Animals(Node):
    """All that a family may know of the history in each row or slot."""

    seen: Bits
    detections: Int[AnyArray, " row"]
    first: Int[AnyArray, " row"]
    last: Int[AnyArray, " row"]
    events: tuple[Int[AnyArray, " row"], ...]  # with two sides, how often each of the codes 1 to 4 occurs
    opening: Int[AnyArray, " row"]  # the code of the first encounter, less 1
    lost: Bool[AnyArray, " row"]
    profile: Int[AnyArray, " row"]  # where the animal's group is known
    allowed: Int[AnyArray, " row"]  # one bit for each group to which it may belong
    readings: Readings | None = None  # for a family that models the states in which it was seen
    # No concern of a family's: the places of its rows in two tables (see `sightings`), and each row's measurements.
    notes: tuple[Int[AnyArray, " row"], ...] = ()
    ties: tuple[Int[AnyArray, " row"], ...] = ()
    measurements: tuple[tuple[Measurement, ...], ...] = ()

    def sum_where_seen(self, values: Array) -> Array:
        """Sum values[..., row or 1, occasion] over the occasions on which each animal was seen."""
        bits = jnp.stack(self.seen, axis=1)[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None, :]
        seen = (bits & jnp.uint32(1)).reshape(len(bits), -1)[:, : values.shape[-1]].astype(bool)
        return jnp.sum(jnp.where(jnp.expand_dims(seen, range(values.ndim - 2)), values, 0.0), axis=-1)


class Tied(Node):
    """See `sightings.ties`."""

    tie: Int[AnyArray, " row"]
    held: Int[AnyArray, " row"]
    marks: int = static()


class Labels(Node):
    """What each row of the data brings to its animal, besides its history and its group."""

    note: Int[AnyArray, " row"] | None = None
    tied: Tied | None = None
    measurements: tuple[Measurement, ...] = ()
    tries: Int[AnyArray, "row occasion"] | None = None  # see `Readings`


class Words(Rows):
    """The histories of some rows. A blank has no bit set, and may be of any group."""

    seen: Bits
    allowed: Int[AnyArray, " row"] | None  # None without groups
    # The two sides of one animal are never seen apart on one occasion.
    disjoint: bool = static()
    shown: tuple[Bits, ...] = ()  # the states in which it was seen (see `readings`)
    labels: Labels = Labels()

    def fits(self, right: "Words") -> np.ndarray | np.bool_ | bool:
        apart = self.disjoint and self.likeness(right) > 0
        unlike = self.allowed is not None and (self.allowed & right.allowed) == 0
        return ~(np.logical_or(apart, unlike) | (bool(self.shown) and clash(self.shown, right.shown)))

    def likeness(self, right: "Words") -> np.ndarray | int:
        """The occasions on which both sides were seen."""
        return sum(np.bitwise_count(a & b).astype(np.int32) for a, b in zip(self.seen, right.seen))

    def choosiness(self) -> np.ndarray | int:
        return self.likeness(self)


def match_histories(
    data: Histories, allowed: np.ndarray, groups: int, labels: Labels, coarse: bool
) -> Matching | Joining:
    """`allowed` has for each row one bit for each group to which it may belong."""

    def words(seen: np.ndarray, states: np.ndarray, allowed: np.ndarray, labels: Labels) -> Words:
        shown = planes_of(states, len(data.states))
        return Words(packed(seen), allowed if groups > 1 else None, data.data_type == "always", shown, labels)

    def each(rows: np.ndarray) -> np.ndarray:
        return np.repeat(np.flatnonzero(rows), data.freq[rows])

    nothing = np.zeros((1, data.occasions), int)
    rows = words(data.codes > 0, nothing if data._readings is None else data.state_codes, allowed, labels)
    blank = words(nothing, nothing, np.array([2**groups - 1]), jax.tree.map(lambda x: 0 * x[:1], labels))
    common: dict[str, Any] = {"ruled_out": data.ruled_out, "coarse": coarse}
    if data._held is None:
        return build_matching(rows, blank, left_rows=each(data.left), right_rows=each(data.right), **common)
    return build_joining(
        rows, blank, held=data._held, marks=len(data.marks), chosen=each(~data.linked), **common
    )


def merge(*rows: Words) -> Animals:
    """The history in each slot, with its rows laid over each other. An empty slot has no detection."""
    seen = tuple(reduce(jnp.bitwise_or, words) for words in zip(*(each.seen for each in rows)))
    detections, sides = _count(seen), [each.seen for each in rows] if len(rows) == 2 else []
    first = last = opening = profile = zero = jnp.zeros_like(detections)
    for word in reversed(range(len(seen))):
        bits = seen[word]
        lowest = bits & -bits
        first = jnp.where(bits != 0, 32 * word + _count((lowest - 1,)), first)
        if sides:
            code = _count((sides[0][word] & lowest,)) + 2 * _count((sides[1][word] & lowest,))
            opening = jnp.where(bits != 0, code - 1, opening)
        last = jnp.maximum(
            last, jnp.where(bits != 0, 32 * word + 31 - jax.lax.clz(bits).astype(jnp.int32), 0)
        )
    allowed = zero + 1
    if known := [each.allowed for each in rows if each.allowed is not None]:
        allowed = reduce(jnp.bitwise_and, known)
        profile = jnp.maximum(31 - jax.lax.clz(allowed), 0)
    events = (detections, zero, zero, zero)
    if sides:
        lefts, rights = map(_count, sides)
        events = (detections - rights, detections - lefts, lefts + rights - detections, zero)
    readings = merged([each.seen for each in rows], [each.shown for each in rows]) if rows[0].shown else None
    animals = Animals(
        seen, detections, first, last, events, opening, zero.astype(bool), profile, allowed, readings
    )
    return _labelled(animals, [each.labels for each in rows])


def _labelled(animals: Animals, rows: Sequence[Labels]) -> Animals:
    notes, tied, ties = (
        tuple(x.note for x in rows if x.note is not None),
        [x.tied for x in rows if x.tied],
        [],
    )
    if tied:
        held = reduce(or_, (each.held for each in tied))
        ties = [(tie << tied[0].marks) + held for tie in (ANIMAL, *(each.tie for each in tied))]
    measurements = tuple(each.measurements for each in rows if each.measurements)
    if animals.readings and (tries := [each.tries for each in rows if each.tries is not None]):
        animals = replace(animals, readings=replace(animals.readings, tries=sum(tries)))
    if not (notes or ties or measurements):
        return animals
    return replace(animals, notes=notes, ties=tuple(ties), measurements=measurements)


def animals_of(
    data: Histories, rows: np.ndarray, profile: np.ndarray, allowed: np.ndarray, labels: Labels | None = None
) -> Animals:
    """Some rows, each as a whole animal."""
    sides = None if data._readings is None else data._readings[rows]
    animals = to_animals(
        data.codes[rows], profile[rows], allowed[rows], data.lost[rows], sides, len(data.states)
    )
    return _labelled(animals, [pick(labels, rows)] if labels else [])


def history_columns(data: Histories, rows: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
    """Rows that agree in these have one history."""
    codes = (data.codes if data._encounters is None else data._encounters)[rows]
    sides = [] if data._readings is None else [*np.concatenate(data._readings[rows].T)]
    return [*codes.T, *sides]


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
