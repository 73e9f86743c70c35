"""Changes of partner along whole paths and cycles of rows, all at once.

With long histories the likely matchings differ by cycles of three or more pairs, and every single swap
between them is far downhill. So each right row draws a second slot, from a guide to where it may fit (after
the chain flipping of Dellaert et al. 2003). Follow a row to its second slot, that slot's row to its own, and
so on: the trail ends in a free slot or closes in a cycle. Given the two slots of every row, the trails that
end alike make one piece, and the pieces are independent. In a piece with a free slot, any one trail may move
up a place; in a piece with a cycle, the cycle may turn. Each piece takes one of its choices in proportion to
its weight, which is a Gibbs step. A poor guide costs time, and cannot change the posterior.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.models.slots import WeightedSlots
from mmjax.runtime.arrays import AnyArray, take
from mmjax.sampling.program import Length, repeat

# Whole numbers of tickets, so that the chances are exact in any precision. Right row r holds
# guide[r, s + 1] - guide[r, s] > 0 of them for slot s.
Guide = Int[AnyArray, "row edge"]


def turn(
    key: PRNGKeyArray, weighted: WeightedSlots, right: Int[Array, " slot"], guide: Guide
) -> Int[Array, " slot"]:
    """One step. It is reversible."""
    slots, weigh, (slot_key, choice_key) = weighted.slots, weighted.weigh_occupied, jax.random.split(key)
    places, blank = jnp.arange(len(right), dtype=jnp.int32), len(right) - 1
    filled = right < slots.rights
    second, log_return = _second_slots(slot_key, guide, jnp.where(filled, right, 0))
    blanks = take(slots.right, 0 * right + blank)
    entries, alone = take(slots.right, right), weighted.weigh(slots.left, blanks)
    there = weigh(take(slots.left, second), entries) - take(alone, second)
    gain = (there - weigh(slots.left, entries) + alone).astype(jnp.float32) + log_return
    second = jnp.where(filled, second, places)
    moving = filled & _choose_trails(choice_key, second, jnp.where(filled, gain, 0.0))
    return jnp.where(moving, blank, right).at[jnp.where(moving, second, len(right))].set(right, mode="drop")


def turns(
    key: PRNGKeyArray,
    weighted: WeightedSlots,
    right: Int[Array, " slot"],
    guide: Guide,
    count: Length,
) -> Int[Array, " slot"]:
    """Take several steps. With a coupling between slots, each is a proposal that it may refuse."""

    def once(number: Array, right: Array) -> Array:
        moved = turn(jax.random.fold_in(key, 2 * number), weighted, right, guide)
        if weighted.coupling is None:
            return moved
        new, old = (weighted.coupling(weighted.slots.count_occupied(each)) for each in (moved, right))
        uniform = jax.random.uniform(jax.random.fold_in(key, 2 * number + 1), dtype=new.dtype)
        return jnp.where(uniform < jnp.exp(new - old), moved, right)

    return repeat(count, once, right)


def _second_slots(
    key: PRNGKeyArray, guide: Guide, row: Int[Array, " slot"]
) -> tuple[Int[Array, " slot"], Float[Array, " slot"]]:
    """For the row in each slot, another slot; and the log of the chance of the way back over the way there."""
    size = len(row)
    places = jnp.arange(size, dtype=jnp.int32)

    def before(slot: Array) -> Array:
        return take(jnp.ravel(guide), row * (size + 1) + slot)

    def log_odds(tickets: Array) -> Array:
        # The chance of b from a is t(b) / (total - t(a)).
        return jnp.log(tickets.astype(jnp.float32) * (total - tickets).astype(jnp.float32))

    total, start = before(0 * places + size), before(places)
    own = before(places + 1) - start
    share = jax.random.bits(key, (size,), jnp.uint32).astype(jnp.uint64)
    ticket = (share * (total - own).astype(jnp.uint64) >> jnp.uint64(32)).astype(jnp.int32)
    ticket = jnp.where(ticket < start, ticket, ticket + own)
    halvings = (size - 1).bit_length()

    def halve(number: Array, slot: Array) -> Array:
        further = jnp.minimum(slot + (1 << halvings - 1 - number), size)
        return jnp.where(before(further) <= ticket, further, slot)

    second = repeat(halvings, halve, 0 * places)
    return second, log_odds(own) - log_odds(before(second + 1) - before(second))


def _choose_trails(
    key: PRNGKeyArray, second: Int[Array, " slot"], gain: Float[Array, " slot"]
) -> Bool[Array, " slot"]:
    """The slots on the trails that are to move. A free slot is its own `second`, and gains nothing.

    Each pass of a loop doubles the length of trail that a slot knows of.
    """
    size = len(second)
    places = jnp.arange(size, dtype=jnp.int32)

    def look_ahead(known: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        ahead, total, least = known
        further = take(known, ahead)
        return (further[0], total + further[1], jnp.minimum(least, further[2])), ahead

    (end, total, least), jumps = jax.lax.scan(
        look_ahead, (second, gain, places), length=(size - 1).bit_length()
    )
    piece = take(least, end)  # its free slot, or the first slot of its cycle
    closed = take(second, piece) != piece
    on_cycle = jnp.zeros(size, bool).at[end].set(True)
    around = jnp.zeros_like(gain).at[piece].add(jnp.where(on_cycle, gain, 0.0))
    # The largest of the log weights plus Gumbel noise is a draw from them. For a cycle, the slot after the
    # first stands for leaving it as it is.
    stays = places == take(second, piece)
    log_weight = jnp.where(closed, jnp.where(places == piece, around, jnp.where(stays, 0.0, -jnp.inf)), total)
    score = log_weight + jax.random.gumbel(key, (size,), jnp.float32)
    best = take(jnp.full_like(score, -jnp.inf).at[piece].max(score), piece)
    chosen = take(jnp.zeros_like(places).at[piece].max(jnp.where(score == best, places, 0)), piece)
    starts = (places == chosen) & ~stays
    return jax.lax.scan(lambda moving, ahead: (moving.at[ahead].max(moving), None), starts, jumps)[0]
