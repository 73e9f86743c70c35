"""The weight of every pair of a left and a right row, and the animals that one matching makes of them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.families.spatial.likelihood.patches import (
    Field,
    Members,
    greatest,
    log_or_impossible,
    log_totals,
    product,
    summed,
)
from mmjax.models.rows import IMPOSSIBLE, Rows
from mmjax.runtime.arrays import AnyArray, take
from mmjax.runtime.trees import Node


class Flanks(Rows):
    """All that a row carries through the sweeps is its place among those of its side; -1 for a blank."""

    index: Int[AnyArray, " row"]


class Pairing(Node):
    """The last member of each side in a patch is its blank, so that a row alone is one more pair."""

    table: Int[AnyArray, "left right"]  # see `Units`
    local: Int[AnyArray, "patch left right"]  # the same, for the members of each patch
    # Given the centre, a pair's log odds are the sum of its two rows',
    left: Members | None
    right: Members | None
    # unless detection changes after a capture. Each pair is then a member, in the order of `local`.
    pairs: Members | None

    def units(self, left: Flanks, right: Flanks) -> Int[Array, " slot"]:
        (high, wide), a, b = self.table.shape, left.index, right.index
        return take(
            jnp.ravel(self.table), jnp.where(a < 0, high - 1, a) * wide + jnp.where(b < 0, wide - 1, b)
        )

    def log_weights(self, field: Field, size: int) -> Float[Array, " unit"]:
        if self.left is None or self.right is None:
            assert self.pairs is not None
            return log_totals(field.log_weights(self.pairs), self.pairs.unit, size)
        scaled, tops = [], []
        for side, count in zip((self.left, self.right), self.table.shape):
            # Each row takes half of what a pair has once, and then peaks near the animal's centre.
            logs = field.log_histories(side, 0.5)
            tops.append(greatest(logs.max(axis=2), side.unit, count))
            scaled.append(jnp.exp(logs - take(tops[-1], side.unit)[:, :, None]))
        sums = product(scaled[0], scaled[1].transpose(0, 2, 1))
        shift = summed(tops[0][:, None] + tops[1][None, :], self.table, size)
        logs = log_or_impossible(summed(sums, self.local, size), shift).astype(field.log_mass.dtype)
        return logs.at[-2:].set(IMPOSSIBLE)

    def members(self, chosen: Bool[Array, " unit"]) -> Members:
        """One for each left row and one for each right row of a patch. Those not chosen stand for nobody."""
        here, (patches, lefts, rights) = take(chosen, self.local), self.local.shape

        def places(count: int) -> Array:
            return jnp.broadcast_to(jnp.arange(count, dtype=jnp.int32), (patches, count))

        a = jnp.concatenate(
            [places(lefts - 1), jnp.full((patches, rights - 1), lefts - 1, jnp.int32)], axis=1
        )
        b = jnp.concatenate([jnp.argmax(here[:, :-1], axis=2).astype(jnp.int32), places(rights - 1)], axis=1)
        unit = jax.vmap(take)(jnp.reshape(self.local, (patches, -1)), a * rights + b)
        unit = jnp.where(take(chosen, unit), unit, len(chosen) - 1)
        if self.left is None or self.right is None:
            pairs = jax.vmap(take)(self.pairs, a * rights + b)
            assert pairs is not None
            return replace(pairs, unit=unit)
        joined = jax.tree.map(jnp.add, jax.vmap(take)(self.left, a), jax.vmap(take)(self.right, b))
        return replace(joined, unit=unit)
