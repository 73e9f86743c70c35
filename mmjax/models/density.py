"""A family's likelihood. It holds only arrays, and is an argument of compiled programs."""

import abc
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from mmjax.models.pool import Pool, WeightedPool
from mmjax.models.rows import Scalar, Weights
from mmjax.models.slots import Slots, WeightedSlots
from mmjax.parameters.blocks import Parameters, Values
from mmjax.runtime.arrays import take
from mmjax.runtime.trees import Node, static

Right = Int[Array, " slot"] | None  # the arrangement (see `slots` and `pool`), if there is a matching


class Density(Node):
    parameters: Parameters

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.parameters.active)

    @abc.abstractmethod
    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        """The log likelihood given the matching, but for a factor that depends on n alone."""

    def given(self, right: Right) -> Callable[[Values], Scalar]:
        """`log_likelihood` for one matching and many values, with all that can be done once done."""
        return lambda values: self.log_likelihood(values, right)

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        """What `Problem.report` needs to know of a draw."""
        return values


class MatchedDensity(Density):
    """A density that may have a matching. Each matching with n animals weighs (n - 1 + count_power)!."""

    slots: Slots | None
    count_power: int = static()

    @property
    def pool(self) -> Pool | None:
        """In place of `slots`, for more than two marks."""
        return None

    @abc.abstractmethod
    def weights(self, values: Values) -> Weights:
        """All that the moves know of the likelihood."""

    @property
    def whole(self) -> Scalar:
        """The number of animals that take no part in the matching."""
        return jnp.zeros((), self.dtype)

    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        """The sum of the weights.

        A family gives its own if it has whole animals, or data with nothing to match. Its weights may then
        leave out a term that depends on one side alone, as no matching changes the sum of that.
        """
        assert right is not None and self.pool is None
        weighted = self.weighted_slots(values, jnp.zeros((), self.dtype))
        slots = weighted.slots
        total = jnp.sum(weighted.weigh(slots.left, take(slots.right, right)))
        return total if weighted.coupling is None else total + weighted.coupling(slots.count_occupied(right))

    def count(self, right: Right) -> tuple[Scalar, Scalar]:
        """The number of animals seen, and the number of empty slots."""
        seats = self.pool if self.slots is None else self.slots.left
        if seats is None or right is None:
            return self.whole, jnp.zeros((), self.dtype)
        occupied = seats.occupied(right).astype(self.dtype)
        return self.whole + jnp.sum(occupied), jnp.sum(1 - occupied)

    def weighted_slots(self, values: Values, log_odds: Scalar) -> WeightedSlots:
        """`log_odds` is the sampler's own, for an occupied slot against an empty one."""
        assert self.slots is not None
        return WeightedSlots(self.slots, *self._for_moves(values, log_odds))

    def weighted_pool(self, values: Values, log_odds: Scalar) -> WeightedPool:
        assert self.pool is not None
        return WeightedPool(self.pool, *self._for_moves(values, log_odds))

    def _for_moves(
        self, values: Values, log_odds: Scalar
    ) -> tuple[Callable[..., Array], Scalar, Callable[[Array], Scalar] | None]:
        of_rows, per_animal, of_n = self.weights(values)
        coupling = of_n and (lambda occupied: of_n(self.whole + occupied.astype(self.dtype)))
        return of_rows, log_odds + per_animal, coupling
