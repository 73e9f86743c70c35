"""A whole matching drawn afresh, one left row after another, with its probability known.

Identical rows are one `kind`. A left row of kind a takes a free right row of kind b in proportion to
K[a, b] / (1 + load[b]), or stays single in proportion to 1. K is the pair's weight over that of its two
rows apart, and the load is what the left rows still to come ask of b: 1 / (1 + load) is the chance that
they would leave it free. Sinkhorn's scaling of K gives the loads. In a large, sparse catalogue this comes
close to the posterior of the matching given the parameters.

Left rows of one kind choose in blocks, so that the number of steps follows the kinds more than the rows. A block
draws right rows with replacement, a few more than it needs, and drops the repeats. If it runs short, which is
rare, the leap is refused.
"""

import math
from functools import reduce

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.models.matching import Matching
from mmjax.models.rows import Scalar
from mmjax.models.slots import LeftSide, RightSide, WeightedSlots
from mmjax.runtime.arrays import AnyArray, padded_size, pick, power_of_two, take
from mmjax.sampling.program import Length, repeat

_LEAST = 1e-30  # no matching is impossible to draw
_CHEAP = 32  # numbers of the likelihood, for each pair of kinds in each try
_MOST_TRIES = 8  # more gain little
_SPARE = 4  # draws that a block makes beyond its size
_LEAST_WIDTH, _MOST_WIDTH = 4, 16  # outside these, a block costs more than the steps that it saves
# The width is the root of the rows over this, at which about one block in a hundred has a repeat.
_ROOT_SHARE = 8


class Kinds(eqx.Module):
    """The last kind on each side is the blank. Padding is blanks too, with a count of 0."""

    left: LeftSide
    right: RightSide
    left_count: Int[AnyArray, " left"]
    right_count: Int[AnyArray, " right"]
    step_kind: Int[AnyArray, " step"]  # the blocks of left rows, in the order in which they choose
    step_count: Int[AnyArray, " step"]
    step_slot: Int[AnyArray, "step place"]
    kind: Int[AnyArray, " slot"]  # of each right entry
    rank: Int[AnyArray, " slot"]  # its place among those of its kind
    start: Int[AnyArray, " right"]  # where each kind starts in `by_kind`
    by_kind: Int[AnyArray, " slot"]
    source: Int[AnyArray, " slot"]  # the place that fills each slot; or all places + the row that rests there
    tries: int = eqx.field(static=True)  # matchings that a leap draws for one set of parameters


def build_kinds(matching: Matching, breadth: int = 0) -> Kinds:
    """Where the likelihood has such `breadth` that a matching costs little beside it, a leap draws several."""
    left, right, size = matching.slots.left, matching.slots.right, matching.size
    rights, slots = len(matching.right_rows), matching.left_slots
    spare = matching.spare_slots

    def padded(values: np.ndarray, length: int, fill: int) -> np.ndarray:
        return np.pad(values, (0, length - len(values)), constant_values=fill)

    rows = np.arange(size)
    of_left, of_right = matching.kinds
    left_examples, right_examples = (np.unique(each, return_index=True)[1] for each in matching.kinds)
    high = padded_size(len(left_examples) + 1, matching.coarse)
    wide = padded_size(len(right_examples) + 1, matching.coarse)
    order = np.lexsort([of_left, -np.full(len(slots), matching.left.choosiness(), float)])
    width, counts = _blocks(of_left[order])
    steps = padded_size(len(counts), True) if matching.coarse else len(counts)
    places = np.flatnonzero(np.arange(width) < counts[:, None])
    step_slot = np.full(steps * width, spare[0])
    step_slot[places] = slots[order]
    kind = padded(of_right, size, wide - 1)
    by_kind = np.argsort(kind, kind="stable")
    start = np.searchsorted(kind[by_kind], np.arange(wide))
    source = np.full(size, steps * width + size - 1)
    source[slots[order]], source[spare[:rights]] = places, steps * width + rows[:rights]
    return Kinds(
        left=pick(left, padded(slots[left_examples], high, spare[0])),
        right=pick(right, padded(right_examples, wide, size - 1)),
        left_count=np.bincount(of_left, minlength=high),
        right_count=padded(np.bincount(of_right), wide, 0) + (np.arange(wide) == wide - 1),
        step_kind=padded(of_left[order][counts.cumsum() - 1], steps, high - 1),
        step_count=padded(counts, steps, 0),
        step_slot=step_slot.reshape(steps, width),
        kind=kind,
        rank=np.argsort(by_kind) - start[kind],
        start=start,
        by_kind=by_kind,
        source=source,
        tries=min(power_of_two(breadth / _CHEAP / (high * wide)), _MOST_TRIES),
    )


def block_width(rows: int, kinds: int) -> int:
    """1 unless the rows are many, and most have many like them."""
    width = power_of_two(min(math.sqrt(rows) / _ROOT_SHARE, rows / kinds, _MOST_WIDTH))
    return width if width >= _LEAST_WIDTH else 1


def _blocks(kinds: np.ndarray) -> tuple[int, np.ndarray]:
    """The width, and the size of each block, for rows whose kinds come in runs.

    The last rows of a kind may have few partners left, and so take smaller blocks.
    """
    runs = np.diff(np.flatnonzero(np.diff(kinds, prepend=-1, append=-1)))
    width, counts = block_width(len(kinds), len(runs)), []
    for rest in runs.tolist():
        while rest:
            counts.append(min(rest, width, math.isqrt(4 * rest)))
            rest -= counts[-1]
    return width, np.array(counts)


def assign(
    key: PRNGKeyArray,
    kinds: Kinds,
    weighted: WeightedSlots,
    rows: Scalar,
    scalings: Length,
    given: Int[Array, " slot"],
    replay: Bool[Array, ""],
) -> tuple[Int[Array, " slot"], Scalar]:
    """An arrangement, and the log probability of its matching. With `replay`, the matching is the given one.

    `rows` is the number of animals that there would be if nothing were linked. If a block runs short, the log
    probability is infinite, and the arrangement is of no use.
    """
    blank, (steps, width) = len(kinds.right_count) - 1, kinds.step_slot.shape
    every, places = jnp.arange(blank + 1, dtype=jnp.int32), jnp.arange(width, dtype=jnp.int32)
    is_row, real = every < blank, places[None, :] < kinds.step_count[:, None]
    weights, demand = _scaled(kinds, weighted, rows, scalings)
    taken = jnp.where(real, take(kinds.kind, take(given, kinds.step_slot)), blank)

    def step(state: tuple[Array, Array], block: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (free, load), (kind, count, uniforms, old) = state, block
        own = jax.lax.dynamic_index_in_dim(weights, kind, keepdims=False, allow_negative_indices=False)
        asked, size = own * demand[kind] * is_row, count.astype(jnp.float32) if width > 1 else 1.0
        each = own / (1 + jnp.maximum(load - asked * (size + 1) / 2, 0))  # as it is amid the block
        choice, total = jax.vmap(_choose, (None, 0), (0, None))(free * each, uniforms[:, :2])
        if width > 1:
            choice = _without_repeats(choice, uniforms[:, 2] * take(free, choice), count, blank)
        choice = jnp.where(replay, old, choice)
        safe = jnp.minimum(choice, blank)
        gone = jnp.sum((choice[:, None] == every[None, :]) & is_row[None, :], axis=0, dtype=jnp.float32)
        return (free - gone, load - asked * size), (choice, take(free, safe), take(each, safe) / total)

    load = jnp.sum(weights * (demand * kinds.left_count.astype(jnp.float32))[:, None], axis=0) * is_row
    uniforms = 1 - jax.random.uniform(
        key, (steps, width + _SPARE, 3) if width > 1 else (steps, 1, 2), jnp.float32
    )
    (free, _), (choices, left, chances) = jax.lax.scan(
        step,
        (kinds.right_count.astype(jnp.float32), load),
        (kinds.step_kind, kinds.step_count, uniforms, taken),
    )
    log_chance = jnp.sum(jnp.where(real, jnp.log(chances), 0.0).astype(rows.dtype))
    if width > 1:
        log_chance += _log_repeats(jnp.where(choices < blank, chances, 0.0), real).astype(rows.dtype)
        log_chance, choices = (
            jnp.where(jnp.any(choices > blank), jnp.inf, log_chance),
            jnp.minimum(choices, blank),
        )
        left -= jnp.sum(_earlier_equals(choices), axis=-1, dtype=jnp.float32)
    chosen = take(kinds.by_kind, take(kinds.start, choices) + jnp.maximum(left.astype(jnp.int32) - 1, 0))
    entries = jnp.arange(len(given), dtype=jnp.int32)
    resting = jnp.where(kinds.rank < take(free, kinds.kind).astype(jnp.int32), entries, len(given) - 1)
    return take(jnp.concatenate([chosen.ravel(), resting]), kinds.source), log_chance


def _earlier_equals(values: Array) -> Bool[Array, "*block place earlier"]:
    earlier = np.tri(values.shape[-1], k=-1, dtype=bool).reshape(
        (1,) * (values.ndim - 1) + values.shape[-1:] * 2
    )
    return (values[..., :, None] == values[..., None, :]) & earlier


def _without_repeats(
    kind: Int[Array, " draw"], rank: Float[Array, " draw"], count: Int[Array, ""], blank: int
) -> Int[Array, " place"]:
    """The kinds of the first `count` draws that are no repeats, or blank + 1 if they run short; then blanks.

    A draw's rank is in (0, the free rows of its kind].
    """
    draws = jnp.arange(len(kind), dtype=jnp.int32)
    row = jnp.ceil(rank).astype(jnp.int32) * (blank + 1) + kind
    new = ((kind == blank) | ~jnp.any(_earlier_equals(row), axis=1)) & (draws < count + _SPARE)
    place = jnp.sum(new[None, :] & np.tri(len(new), k=-1, dtype=bool), axis=1, dtype=jnp.int32)
    here = new[:, None] & (place[:, None] == draws[None, :-_SPARE])
    return jnp.where(
        draws[:-_SPARE] < count, jnp.min(jnp.where(here, kind[:, None], blank + 1), axis=0), blank
    )


def _log_repeats(chances: Float[Array, "step place"], real: Bool[Array, "step place"]) -> Scalar:
    """What the chance of the blocks' choices gains from the repeats that may have come between them.

    Before a place, a draw is a repeat with the summed chance s of the right rows taken so far. So k repeats in all
    weigh h_k(s), the complete symmetric polynomial, which Newton's identities give.
    """
    earlier = np.tri(chances.shape[1], k=-1, dtype=np.float32)[None]
    taken = jnp.where(real, jnp.sum(chances[:, None, :] * earlier, axis=2), 0.0)
    powers, complete = (
        [jnp.sum(taken ** (k + 1), axis=1) for k in range(_SPARE)],
        [jnp.ones_like(taken[:, 0])],
    )
    for k in range(1, _SPARE + 1):
        complete.append(reduce(jnp.add, map(jnp.multiply, powers, complete[::-1])) / k)
    return jnp.sum(jnp.log1p(sum(complete[1:])))


def _scaled(
    kinds: Kinds, weighted: WeightedSlots, rows: Scalar, scalings: Length
) -> tuple[Float[Array, "left right"], Float[Array, " left"]]:
    """K, with each row in a unit of its own, and what turns a row into its demand on the right rows."""
    high, wide = len(kinds.left_count), len(kinds.right_count)

    def with_all(left: LeftSide) -> Array:
        copies = jax.tree.map(lambda x: jnp.broadcast_to(x, (wide, *x.shape)), left)
        return weighted.weigh(copies, kinds.right).astype(jnp.float32)

    table = jax.lax.map(with_all, kinds.left, batch_size=high if high * wide <= 4096 else 8)
    is_row = jnp.arange(wide) < wide - 1
    gain = table - table[:, -1:] - table[-1:, :] - jnp.log(rows).astype(jnp.float32) * is_row[None, :]
    gain = jnp.where((jnp.arange(high) == high - 1)[:, None] & is_row[None, :], -jnp.inf, gain)
    unit = jnp.clip(gain, 0, 1e9).astype(jnp.int32).max(axis=1, keepdims=True)  # integers are the faster
    weights = jnp.exp(gain - unit.astype(jnp.float32)) + _LEAST
    lefts, rights = kinds.left_count.astype(jnp.float32), kinds.right_count.astype(jnp.float32)

    # Gamma(n) gives a pair the factor 1 / n. Here n was taken as `rows`, so `single` makes up the rest.
    def scale(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        demand, single = state
        load = jnp.sum(weights * (demand * lefts)[:, None], axis=0)
        offer = jnp.where(is_row, rights / (1 + load), single)
        pairs = jnp.sum(jnp.where(is_row, offer * load, 0.0))
        return 1 / jnp.sum(weights * offer[None, :], axis=1), 1 - pairs / rows.astype(jnp.float32)

    opening = (1 / jnp.sum(weights * rights[None, :], axis=1), jnp.float32(1))
    demand, single = repeat(scalings, scale, opening)
    return weights * jnp.where(is_row, 1.0, single)[None, :], demand


def _choose(mass: Float[Array, " kind"], uniforms: Float[Array, "2"]) -> tuple[Int[Array, ""], Scalar]:
    """An index in proportion to its mass, and the total. A column and then a row: running sums are slow."""
    columns = min(8 * math.ceil(math.sqrt(len(mass)) / 8), len(mass))
    grid = jnp.pad(mass, (0, -len(mass) % columns)).reshape(-1, columns)

    def among(parts: Array, uniform: Array) -> tuple[Array, Array]:
        earlier = np.triu(np.ones((len(parts), len(parts)), np.float32))
        running = jnp.sum(parts[:, None] * earlier, axis=0)
        return jnp.sum(running < uniform * running[-1], dtype=jnp.int32), running[-1]

    column, total = among(grid.sum(axis=0), uniforms[0])
    return among(take(grid.T, column), uniforms[1])[0] * columns + column, total
