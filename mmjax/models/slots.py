"""The slots in which left and right rows are matched, as programs see them.

There are at least as many slots as left and right rows together. The left rows sit in them in a fixed
shuffled order, with blanks between. A matching is an arrangement of the right rows and blanks over the
slots: `right[slot]` is a right row's number, or any larger number for a blank. More slots than rows only
add blanks, so padding needs no mask.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.models.rows import IMPOSSIBLE, Scalar
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node


class LeftSide(Node):
    rows: Any  # the family's `Rows`
    # The right numbers that leave a slot empty start here: at the blanks, or beside a left row past them all.
    empty_from: Int[AnyArray, " slot"]
    barred: Int[AnyArray, "slot pair"] | None  # the numbers of the right rows that are ruled out, and -1

    def occupied(self, number: Int[AnyArray, " slot"]) -> Bool[Array, " slot"]:
        """Given the number of the right entry in each slot."""
        return jnp.less(number, self.empty_from)


class RightSide(Node):
    rows: Any
    number: Int[AnyArray, " slot"]


class Slots(Node):
    left: LeftSide  # by slot
    right: RightSide  # by number
    rights: Int[AnyArray, ""]  # the numbers from this one on are blanks

    @property
    def size(self) -> int:
        return np.size(self.right.number)

    def count_occupied(self, right: Int[Array, " slot"]) -> Int[Array, ""]:
        return jnp.sum(self.left.occupied(right))


class WeightedSlots(NamedTuple):
    """What a move is given."""

    slots: Slots
    of_rows: Callable[[Any, Any], Float[Array, " slot"]]
    log_odds: Scalar  # for each slot that is occupied
    coupling: Callable[[Array], Scalar] | None  # a function of their number

    def weigh(self, left: LeftSide, right: RightSide) -> Float[Array, " slot"]:
        """The log weight of slots that hold these entries; 0 for one that is empty."""
        return jnp.where(left.occupied(right.number), self.weigh_occupied(left, right), 0.0)

    def weigh_occupied(self, left: LeftSide, right: RightSide) -> Float[Array, " slot"]:
        """The same, for a move that has no use for the slots that are empty."""
        weight = self.of_rows(left.rows, right.rows) + self.log_odds
        if left.barred is None:
            return weight
        barred = jnp.any(left.barred == jnp.asarray(right.number)[:, None], axis=1)
        return jnp.where(barred, IMPOSSIBLE, weight)
