"""Basis moves on the matching, many at once.

Swapping the right entries of two slots links two rows, unlinks them or changes partners. Given the
parameters the slots are independent, so disjoint swaps are accepted independently. The slots stand in two
rings, one above the other. A sweep offers a swap to every slot and the one below it, then turns the lower
ring by one place. The rows travel with their slots, so a sweep has no sort, scatter or search.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from mmjax.models.slots import LeftSide, RightSide, Slots, WeightedSlots
from mmjax.runtime.arrays import take
from mmjax.sampling.program import Length, repeat


class Ring(NamedTuple):
    left: LeftSide
    right: RightSide


class MatchingState(NamedTuple):
    upper: Ring
    lower: Ring


def init(slots: Slots, right: Int[Array, " slot"], turn: Int[Array, ""]) -> MatchingState:
    """Stand the slots in their rings, with the lower one turned by `turn` places."""
    half = len(right) // 2
    turned = half + _places(half, turn)
    upper = Ring(jax.tree.map(lambda field: field[:half], slots.left), take(slots.right, right[:half]))
    return MatchingState(upper, Ring(take(slots.left, turned), take(slots.right, take(right, turned))))


def swap(key: PRNGKeyArray, state: MatchingState, weighted: WeightedSlots) -> MatchingState:
    """One Metropolis swap for each pair of slots. It is reversible."""
    (upper, lower), weigh = state, weighted.weigh
    proposal = MatchingState(Ring(upper.left, lower.right), Ring(lower.left, upper.right))
    gain = weigh(*proposal.upper) + weigh(*proposal.lower) - weigh(*upper) - weigh(*lower)
    return _choose(accepts(key, gain), proposal, state)


def final(state: MatchingState, turn: Int[Array, ""]) -> Int[Array, " slot"]:
    """The arrangement, after the lower ring has been turned by `turn` places in all."""
    upper, lower = (jnp.asarray(ring.right.number) for ring in state)
    return jnp.concatenate([upper, take(lower, _places(len(lower), -turn))])


def sweep(
    key: PRNGKeyArray,
    weighted: WeightedSlots,
    right: Int[Array, " slot"],
    turn: Int[Array, ""],
    sweeps: Length,
) -> Int[Array, " slot"]:
    """Sweep several times. With a coupling between slots, each sweep is a proposal that it may refuse."""
    slots, coupling = weighted.slots, weighted.coupling

    def once(number: Array, carry: tuple[MatchingState, Any]) -> tuple[MatchingState, Any]:
        state, coupled = carry
        moved = swap(jax.random.fold_in(key, 2 * number), state, weighted)
        if coupling is not None:
            proposed = coupling(_occupied(moved))
            accept = accepts(jax.random.fold_in(key, 2 * number + 1), proposed - coupled)
            moved, coupled = _choose(accept, moved, state), jnp.where(accept, proposed, coupled)
        lower = jax.tree.map(lambda field: jnp.roll(field, -1, axis=0), moved.lower)
        return MatchingState(moved.upper, lower), coupled

    state = init(slots, right, turn)
    coupled = None if coupling is None else coupling(_occupied(state))
    state = repeat(sweeps, once, (state, coupled))[0]
    return final(state, turn + sweeps)


def _occupied(state: MatchingState) -> Int[Array, ""]:
    upper, lower = (jnp.sum(ring.left.occupied(ring.right.number)) for ring in state)
    return upper + lower


def _places(size: int, turn: Array) -> Int[Array, " place"]:
    places = jnp.arange(size, dtype=jnp.int32) + turn % size
    return jnp.where(places < size, places, places - size)


def accepts(key: PRNGKeyArray, gain: Array) -> Array:
    # Single precision resolves a probability of acceptance to 1e-7, and is several times faster.
    uniform = jax.random.uniform(key, gain.shape, jnp.float32)
    # XLA computes a quotient once, where it would repeat a comparison and the generator for each field.
    return jnp.exp(jnp.minimum(gain, 0.0).astype(jnp.float32)) / uniform > 1


def either(accept: Array, new: Array, old: Array) -> Array:
    return jnp.where(jnp.expand_dims(accept, range(accept.ndim, new.ndim)), new, old)


def _choose(accept: Array, proposal: MatchingState, state: MatchingState) -> MatchingState:
    choose = partial(either, accept)
    return MatchingState(
        *(Ring(old.left, jax.tree.map(choose, new.right, old.right)) for new, old in zip(proposal, state))
    )
