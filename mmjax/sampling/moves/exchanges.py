"""Swaps among rows that are alike, many at once.

A sweep pairs slots blindly, so among hundreds of long histories nearly all its offers are hopeless. Here they come from
a bank of pairings, each of one of three types: left rows that want the same partners exchange theirs; right rows do
likewise; or a left and a right row are linked or parted. Each offer undoes itself, and those of one pairing share no
row, so they are accepted independently. A poor bank costs time, and cannot change the posterior.

These moves know only who is whose partner. A matching with e empty slots has arrangements in proportion to 1 / e!.
Each offer allows for that by its slope where psi expects e to be, and the whole pairing is then accepted by the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from mmjax.models.rows import Scalar
from mmjax.models.slots import WeightedSlots
from mmjax.runtime.arrays import AnyArray, take
from mmjax.sampling.program import Length, repeat

LEFTS, RIGHTS, LINKS = TYPES = range(3)  # they take turns in the bank
FOR_EACH_SWEEP = 5  # pairings; an iteration then offers each row about as many partners as suit it


class Bank(NamedTuple):
    """Rows go by their numbers on their own side, and the last number of each side is its blank."""

    pairings: Int[AnyArray, "pairing 2 offer"]  # padded with blanks
    # Where each row stands in the flattened pairing, or else just past it; the left rows come first.
    places: Int[AnyArray, "pairing row"]
    seats: Int[AnyArray, " left"]  # the slot of each left row
    spare: Int[AnyArray, " spare"]  # the slots with none
    turns: Int[AnyArray, ""]  # of the cycles, which need no program of their own if they may have none


def exchange(
    key: PRNGKeyArray,
    weighted: WeightedSlots,
    right: Int[Array, " slot"],
    bank: Bank,
    logit_psi: Scalar,
    start: Int[Array, ""],
    count: Length,
) -> Int[Array, " slot"]:
    """Offer `count` pairings, from `start` on. The right rows that end single are seated afresh."""
    slots, size, nobody = weighted.slots, len(right), len(bank.seats) - 1
    blank, lefts = bank.places.shape[1] - nobody - 2, take(slots.left, bank.seats)
    log_empty = jnp.log(size * jax.nn.sigmoid(-logit_psi))
    weigh = weighted._replace(log_odds=weighted.log_odds + log_empty).weigh

    def rest(occupied: Array) -> Scalar:
        empty = (size - occupied).astype(log_empty.dtype)
        coupled = 0.0 if weighted.coupling is None else weighted.coupling(occupied)
        return empty * log_empty - jax.lax.lgamma(empty + 1) + coupled

    def offer(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The animals (a, r) and (b, s) may become (a, s) and (b, r)."""
        (mate, owner, occupied), at = state, (start + number) % len(bank.pairings)
        kind, ((x, y), places) = at % len(TYPES), take((bank.pairings, bank.places), at)
        mates, owners = (take(each, jnp.minimum(jnp.stack([x, y]), len(each) - 1)) for each in (mate, owner))
        a, r = jnp.where(kind == RIGHTS, owners[0], x), jnp.where(kind == RIGHTS, x, mates[0])
        parting = (kind == LINKS) & (r == y)
        b = jnp.where(kind == LEFTS, y, jnp.where(kind == RIGHTS, owners[1], nobody))
        s = jnp.where(kind == LEFTS, mates[1], jnp.where(parting, blank, y))
        free = (kind != LINKS) | parting | ((r == blank) & (owners[1] == nobody))
        (left, other), (own, offered) = (
            (take(lefts, x) for x in (a, b)),
            (take(slots.right, x) for x in (r, s)),
        )
        gain = weigh(left, offered) + weigh(other, own) - weigh(left, own) - weigh(other, offered)
        logs = jnp.log(jax.random.uniform(jax.random.fold_in(key, number), (len(x) + 1,), jnp.float32))
        accept = free & (logs[1:] < gain.astype(jnp.float32))
        more = ((a == nobody).astype(jnp.int32) - (b == nobody)) * (
            (r == blank).astype(jnp.int32) - (s == blank)
        )
        after = occupied + jnp.sum(jnp.where(accept, more, 0), dtype=jnp.int32)
        rests = jax.vmap(rest)(jnp.stack([after, occupied]))
        kept = logs[0] < (rests[0] - rests[1]).astype(jnp.float32)

        def updated(old: Array, first: Array, second: Array, place: Array) -> Array:
            new = [jnp.where(accept & kept, each, -1) for each in (first, second)]
            found = take(jnp.concatenate([*new, jnp.full(1, -1, jnp.int32)]), place)
            return jnp.where(found < 0, old, found)

        of_left, of_right = places[: nobody + 1], places[nobody + 1 :]
        return (
            updated(mate, s, r, jnp.where(kind == RIGHTS, take(of_right, mate), of_left)),
            updated(
                owner,
                b,
                jnp.where(parting, nobody, a),
                jnp.where(kind == LEFTS, take(of_left, owner), of_right),
            ),
            jnp.where(kept, after, occupied),
        )

    mate = jnp.minimum(take(right, bank.seats), blank).at[-1].set(blank)
    owner = jnp.full(blank + 1, nobody, jnp.int32).at[mate].set(jnp.arange(nobody + 1, dtype=jnp.int32))
    occupied = slots.count_occupied(right).astype(jnp.int32)
    mate, owner, _ = repeat(count, offer, (mate, owner.at[-1].set(nobody), occupied))
    single = jnp.where(owner == nobody, jnp.arange(blank + 1, dtype=jnp.int32), blank)[:-1]
    resting = jnp.pad(single, (0, len(bank.spare) - blank), constant_values=blank)
    resting = jax.random.permutation(jax.random.fold_in(key, count), resting)
    return right.at[jnp.append(bank.seats[:-1], bank.spare)].set(jnp.append(mate[:-1], resting))
