"""A whole matching drawn afresh, one left row after another, with its probability known.

Identical rows are one `kind`. A left row of kind a takes a free right row of kind b in proportion to
K[a, b] / (1 + load[b]), or stays single in proportion to 1. K is the pair's weight over that of its two
rows apart, and the load is what the left rows still to come ask of b: 1 / (1 + load) is the chance that
they would leave it free. Sinkhorn's scaling of K gives the loads. In a large, sparse catalogue this comes
close to the posterior of the matching given the parameters.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.models.matching import Matching
from mmjax.models.rows import Scalar
from mmjax.models.slots import LeftSide, RightSide, WeightedSlots
from mmjax.runtime.arrays import AnyArray, padded_size, pick, take
from mmjax.sampling.program import Length, repeat

_LEAST = 1e-30  # no matching is impossible to draw


class Kinds(eqx.Module):
    """The last kind on each side is the blank. Padding is blanks too, with a count of 0."""

    left: LeftSide
    right: RightSide
    left_count: Int[AnyArray, " left"]
    right_count: Int[AnyArray, " right"]
    step_kind: Int[AnyArray, " step"]  # the left rows, in the order in which they choose
    step_slot: Int[AnyArray, " step"]
    kind: Int[AnyArray, " slot"]  # of each right entry
    rank: Int[AnyArray, " slot"]  # its place among those of its kind
    start: Int[AnyArray, " right"]  # where each kind starts in `by_kind`
    by_kind: Int[AnyArray, " slot"]
    source: Int[AnyArray, " slot"]  # the step that fills each slot; or steps + the row that rests there


def build_kinds(matching: Matching) -> Kinds:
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
    steps = padded_size(len(slots), True) if matching.coarse else len(slots)
    order = np.argsort(-np.full(len(slots), matching.left.choosiness(), float), kind="stable")
    kind = padded(of_right, size, wide - 1)
    by_kind = np.argsort(kind, kind="stable")
    start = np.searchsorted(kind[by_kind], np.arange(wide))
    source = np.full(size, steps + size - 1)
    source[slots[order]], source[spare[:rights]] = np.arange(len(slots)), steps + rows[:rights]
    return Kinds(
        left=pick(left, padded(slots[left_examples], high, spare[0])),
        right=pick(right, padded(right_examples, wide, size - 1)),
        left_count=np.bincount(of_left, minlength=high),
        right_count=padded(np.bincount(of_right), wide, 0) + (np.arange(wide) == wide - 1),
        step_kind=padded(of_left[order], steps, high - 1),
        step_slot=padded(slots[order], steps, spare[0]),
        kind=kind,
        rank=np.argsort(by_kind) - start[kind],
        start=start,
        by_kind=by_kind,
        source=source,
    )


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

    `rows` is the number of animals that there would be if nothing were linked.
    """
    blank = len(kinds.right_count) - 1
    is_row = jnp.arange(blank + 1) < blank
    weights, demand = _scaled(kinds, weighted, rows, scalings)
    real = kinds.step_kind < len(kinds.left_count) - 1
    taken = jnp.where(real, take(kinds.kind, take(given, kinds.step_slot)), blank)

    def step(state: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        (free, load), (kind, uniforms, old) = state, row
        own = jax.lax.dynamic_index_in_dim(weights, kind, keepdims=False, allow_negative_indices=False)
        load = load - own * demand[kind] * is_row
        mass = free * own / (1 + jnp.maximum(load, 0))
        choice, total = _choose(mass, uniforms)
        choice = jnp.where(replay, old, choice)
        left = take(free, choice)
        chance = take(mass, choice) / (total * left)
        return (free - ((jnp.arange(blank + 1) == choice) & is_row), load), (choice, left, chance)

    load = jnp.sum(weights * (demand * kinds.left_count.astype(jnp.float32))[:, None], axis=0) * is_row
    uniforms = 1 - jax.random.uniform(key, (len(taken), 2), jnp.float32)
    (free, _), (choices, left, chances) = jax.lax.scan(
        step, (kinds.right_count.astype(jnp.float32), load), (kinds.step_kind, uniforms, taken)
    )
    chosen = take(kinds.by_kind, take(kinds.start, choices) + jnp.maximum(left.astype(jnp.int32) - 1, 0))
    entries = jnp.arange(len(given), dtype=jnp.int32)
    resting = jnp.where(kinds.rank < take(free, kinds.kind).astype(jnp.int32), entries, len(given) - 1)
    right = take(jnp.concatenate([chosen, resting]), kinds.source)
    return right, jnp.sum(jnp.log(chances).astype(rows.dtype))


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
