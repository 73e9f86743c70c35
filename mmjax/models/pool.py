"""Rows of any number of marks, as programs see them.

Each row holds a set of marks, and rows may be one animal only if their sets are disjoint. So an animal has at most
one row in each *lane*, where a row's lane is its lowest mark. The rows are numbered lane by lane, and an animal's
first row is its *leader*. A matching gives each row its leader's number; a leader, like a row of padding, has the
last number, which can lead no other row.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.models.rows import IMPOSSIBLE, Scalar
from mmjax.runtime.arrays import AnyArray, take
from mmjax.runtime.trees import Node, static


class Members(Node):
    rows: Any  # the family's `Rows`
    held: Int[AnyArray, " row"]  # a bit for each mark; 0 for a blank
    number: Int[AnyArray, " row"]
    barred: Int[AnyArray, "row pair"] | None  # the numbers of the rows that are ruled out, and -1


class Pool(Node):
    members: Members  # by number, with one blank after the padding
    lane: Int[AnyArray, " row"]  # `lanes` for padding
    lanes: int = static()
    tied: bool = static()  # some row may hold several marks

    @property
    def size(self) -> int:
        """The rows, with their padding; there are as many slots."""
        return np.size(self.lane)

    def leaders(self, right: Int[Array, " row"]) -> Int[Array, " row"]:
        return jnp.where(right == self.size - 1, jnp.arange(self.size, dtype=right.dtype), right)

    def occupied(self, right: Int[Array, " row"]) -> Bool[Array, " slot"]:
        """With each animal in the slot of its leader."""
        return (right == self.size - 1) & jnp.less(self.lane, self.lanes)

    def seated(self, slot: Int[Array, " row"]) -> tuple[Members, ...]:
        """For each lane, the row or blank in each slot."""
        numbers = jnp.arange(self.size, dtype=jnp.int32)
        blanks = jnp.full(self.lanes * self.size, self.size, jnp.int32)
        found = blanks.at[self.lane * self.size + slot].set(numbers, mode="drop")
        return tuple(take(self.members, lane) for lane in found.reshape(self.lanes, self.size))


class WeightedPool(NamedTuple):
    """What a move is given."""

    pool: Pool
    of_rows: Callable[..., Float[Array, " slot"]]
    log_odds: Scalar  # for each slot that is occupied
    coupling: Callable[[Array], Scalar] | None  # a function of their number

    def weigh(self, lanes: Sequence[Members]) -> Float[Array, " slot"]:
        """The log weight of slots that hold these rows, whose marks are disjoint; 0 for one that is empty."""
        weight = self.of_rows(*(lane.rows for lane in lanes)) + self.log_odds
        for at, lane in enumerate(lanes):
            for other in lanes[at + 1 :] if lane.barred is not None else ():
                barred = jnp.any(lane.barred == jnp.asarray(other.number)[:, None], axis=1)
                weight = jnp.where(barred, IMPOSSIBLE, weight)
        return jnp.where(is_occupied(lanes), weight, 0.0)


def is_occupied(lanes: Sequence[Members]) -> Bool[Array, " slot"]:
    return jnp.greater(sum(lane.held for lane in lanes), 0)
