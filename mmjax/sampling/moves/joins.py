"""Basis moves on the matching of any number of marks, many at once.

Two slots swap the rows that hold some mark, which joins rows, parts them or changes their company. A row takes all its
marks with it, and so sends back the rows that hold those, and so on until both slots have disjoint marks again. The
same swap undoes it, so it is a Metropolis move. The animals are dealt to the slots at random, and the slots stand in
two rings as in `swaps`.
"""

import itertools
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.models.pool import Members, Pool, WeightedPool, is_occupied
from mmjax.sampling.moves.swaps import accepts, either
from mmjax.sampling.program import Length, repeat


class Ring(NamedTuple):
    lanes: tuple[Members, ...]
    weight: Float[Array, " slot"]


class JoiningState(NamedTuple):
    upper: Ring
    lower: Ring


def offers(marks: int) -> np.ndarray:
    """The sets of marks that are swapped, as bits. To swap a set is to swap the others, but for the names of the slots.

    Two marks that suit each other and not their company must leave together.
    """
    sizes = range(1, 2 + (marks > 3))
    sets = [
        sum(1 << at for at in each) for size in sizes for each in itertools.combinations(range(marks), size)
    ]
    return np.array(sets, np.int32)


def init(key: PRNGKeyArray, weighted: WeightedPool, right: Int[Array, " row"]) -> JoiningState:
    """Every placement of the animals in the slots is equally likely."""
    pool, half = weighted.pool, len(right) // 2
    slots = jax.random.permutation(key, jnp.arange(pool.size, dtype=jnp.int32))
    lanes = pool.seated(slots[pool.leaders(right)])
    whole = Ring(lanes, weighted.weigh(lanes))
    return JoiningState(jax.tree.map(lambda x: x[:half], whole), jax.tree.map(lambda x: x[half:], whole))


def swap(
    key: PRNGKeyArray, state: JoiningState, weighted: WeightedPool, marks: Int[Array, ""]
) -> JoiningState:
    """One Metropolis swap for each pair of slots. It is reversible."""
    upper, lower = state
    moving = _moving(upper.lanes, lower.lanes, marks, weighted.pool.tied)

    def proposed(own: Ring, other: Ring) -> Ring:
        lanes = tuple(map(_where, moving, other.lanes, own.lanes))
        return Ring(lanes, weighted.weigh(lanes))

    proposal = JoiningState(proposed(upper, lower), proposed(lower, upper))
    gain = proposal.upper.weight + proposal.lower.weight - upper.weight - lower.weight
    return _where(accepts(key, gain), proposal, state)


def final(pool: Pool, state: JoiningState) -> Int[Array, " row"]:
    """Each row's leader."""
    numbers = jnp.concatenate([jnp.stack([lane.number for lane in ring.lanes]) for ring in state], axis=1)
    leaders = numbers.min(axis=0, keepdims=True)
    entries = jnp.where(numbers == leaders, pool.size - 1, leaders)
    return jnp.full(pool.size, pool.size - 1, jnp.int32).at[numbers].set(entries, mode="drop")


def sweep(
    key: PRNGKeyArray,
    shared_key: PRNGKeyArray,
    weighted: WeightedPool,
    right: Int[Array, " row"],
    sweeps: Length,
) -> Int[Array, " row"]:
    """Sweep so many times for each mark. Chains may share a key, which deals the slots and picks the marks."""
    pool, coupling = weighted.pool, weighted.coupling
    sets, (deal_key, offer_key) = jnp.asarray(offers(pool.lanes)), jax.random.split(shared_key)
    opening = jax.random.randint(offer_key, (), 0, len(sets), jnp.int32)

    def once(number: Array, carry: tuple[JoiningState, Any]) -> tuple[JoiningState, Any]:
        state, coupled = carry
        moved = swap(
            jax.random.fold_in(key, 2 * number), state, weighted, sets[(opening + number) % len(sets)]
        )
        if coupling is not None:
            proposed = coupling(_occupied(moved))
            accept = accepts(jax.random.fold_in(key, 2 * number + 1), proposed - coupled)
            moved, coupled = _where(accept, (moved, proposed), (state, coupled))
        return JoiningState(
            moved.upper, jax.tree.map(lambda x: jnp.roll(x, -1, axis=0), moved.lower)
        ), coupled

    state = init(deal_key, weighted, right)
    coupled = None if coupling is None else coupling(_occupied(state))
    return final(pool, repeat(sweeps * pool.lanes, once, (state, coupled))[0])


def _moving(upper: tuple[Members, ...], lower: tuple[Members, ...], marks: Array, tied: bool) -> list[Array]:
    """For each lane, the pairs of slots that swap it. Two rows in one lane share a mark, and so move together."""
    held = [jnp.bitwise_or(a.held, b.held) for a, b in zip(upper, lower)]
    for _ in range((len(held) - 1) * tied):
        marks = reduce(or_, (jnp.where(each & marks != 0, each, 0) for each in held), marks)
    return [each & marks != 0 for each in held]


def _where(chosen: Bool[Array, "..."], new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: either(chosen, a, b), new, old)


def _occupied(state: JoiningState) -> Int[Array, ""]:
    upper, lower = (jnp.sum(is_occupied(ring.lanes)) for ring in state)
    return upper + lower
