"""The states that sightings showed, as words of bits: one set of words for each binary digit of a state's number."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from mmjax.data.cells.codes import APART
from mmjax.data.histories.histories import Histories, marks_seen, sides_seen
from mmjax.data.histories.marks import sets
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node

Bits = tuple[UInt32[AnyArray, " row"], ...]  # one bit an occasion, 32 to a word


class Readings(Node):
    planes: tuple[Bits, ...]  # the state's number, which is 0 where no side showed it
    unknown: Bits  # a side was seen, and did not show it
    twice: Bits  # the two sides were seen apart
    tries: Int[AnyArray, "row occasion"] | None = (
        None  # with more marks, in place of those two (see `tries_of`)
    )


def packed(flags: np.ndarray) -> Bits:
    """From [row, occasion]."""
    rows, occasions = flags.shape
    padded = np.zeros((rows, occasions + -occasions % 32), bool)
    padded[:, :occasions] = flags
    words = np.packbits(padded, axis=1, bitorder="little")
    return tuple(np.ascontiguousarray(word) for word in words.view("<u4").T)


def unpacked(bits: Bits, occasions: int) -> Int[Array, "occasion row"]:
    shifts = [np.arange(min(occasions - 32 * at, 32), dtype=np.uint32)[:, None] for at in range(len(bits))]
    parts = [jnp.right_shift(word[None, :], shift) & np.uint32(1) for word, shift in zip(bits, shifts)]
    return jnp.concatenate(parts).astype(jnp.int32)


def planes_of(numbers: np.ndarray, states: int) -> tuple[Bits, ...]:
    return tuple(packed(numbers >> at & 1) for at in range(states.bit_length()))


def unknown_sightings(codes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """[row, occasion]: where a side was seen, and did not show its state."""
    if sides.shape[2] > 2:
        return (codes > 0) & (sides == 0).all(axis=2)
    return (sides_seen(codes) & (sides == 0)).any(axis=2)


def has_unknown(data: Histories) -> bool:
    if data._readings is None:
        return False
    return bool((sets.unpacked(marks_seen(data), data._readings.shape[2]) & (data._readings == 0)).any())


def leading(encounters: np.ndarray, marks: int) -> np.ndarray:
    """[..., mark]: the lowest of the marks with which each was seen at once. They all have one reading."""
    tied = sets.reach(encounters.reshape(-1, 1), marks).reshape(*encounters.shape, marks).astype(int)
    return np.bitwise_count((tied & -tied) - 1)


def tries_of(data: Histories) -> np.ndarray | None:
    """[row, occasion]: the readings that showed a state, plus (marks + 1) times those that did not.

    They add up over an animal's rows. None unless there are three marks or more, and some reading failed.
    """
    if data._encounters is None or data._readings is None or not has_unknown(data):
        return None
    marks = len(data.marks)
    own = sets.unpacked(marks_seen(data), marks) & (leading(data._encounters, marks) == np.arange(marks))
    return (own * np.where(data._readings > 0, 1, marks + 1)).sum(axis=2)


def readings_of(codes: np.ndarray, sides: np.ndarray, states: int) -> Readings:
    """Of whole animals, from what each side showed."""
    planes = planes_of(sides.max(axis=2), states)
    return Readings(planes, packed(unknown_sightings(codes, sides)), packed(codes == APART))


def merged(seen: Sequence[Bits], planes: Sequence[tuple[Bits, ...]]) -> Readings:
    """Of the rows of one animal, which must not `clash`. `twice` is of use with two sides alone."""
    blank = [tuple(a & ~b for a, b in zip(bits, _any(own))) for bits, own in zip(seen, planes)]
    return Readings(tuple(map(_any, zip(*planes))), _any(blank), tuple(a & b for a, b in zip(*seen[:2])))


def clash(left: tuple[Bits, ...], right: tuple[Bits, ...]) -> Any:
    """Whether two rows showed different states on one occasion. It serves on the host and in programs."""
    differ = _any([tuple(a ^ b for a, b in zip(*pair)) for pair in zip(left, right)])
    return reduce(or_, (a & b & c for a, b, c in zip(_any(left), _any(right), differ))) != 0


def _any(planes: Any) -> Bits:
    return tuple(reduce(or_, words) for words in zip(*planes))
