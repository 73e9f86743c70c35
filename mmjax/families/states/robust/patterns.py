"""A small robust design as one table: of every pattern of detections in each period, and of every pattern of periods.

The matching weighs some hundred thousand animals for each step of the parameters. Here each takes one look-up for
each period, and one more.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.histories.hidden.chain import Matrices
from mmjax.histories.hidden.forward import forward, log_of
from mmjax.histories.readings import Bits

MOST_BITS = 8  # periods, and occasions in one; with more, the table costs more than it saves


def bits_of(width: int) -> np.ndarray:
    """[place, pattern]"""
    return (np.arange(1 << width) >> np.arange(width)[:, None] & 1).astype(bool)


def within_periods(log_rates: Float[Array, "*any 2 2 secondary"], seen: Float[Array, "*any"]) -> Array:
    """[..., pattern], given a detection. The rates are of being seen and missed, before a first capture and after."""
    bits = bits_of(log_rates.shape[-1])
    after = bits.cumsum(axis=0) > bits
    design = np.array([[outcome & ~after, outcome & after] for outcome in (bits, ~bits)]) & bits.any(axis=0)
    flat = jnp.concatenate([log_rates.reshape(*seen.shape, -1), -log_of(seen)[..., None]], axis=-1)
    weights = np.vstack([design.reshape(-1, bits.shape[1]), bits.any(axis=0)]).astype(flat.dtype)
    return jnp.dot(flat, weights, precision="highest")


def over_periods(matrices: Matrices) -> Float[Array, "node profile pattern"]:
    """The chain's log probability, with that of being seen in the first period."""
    nodes, profiles, steps, states, _ = matrices.observation.shape
    bits = bits_of(steps)

    def by_row(x: Array) -> Array:
        """From [node, profile, ..., pattern] to [..., row]."""
        x = jnp.broadcast_to(x, (*x.shape[:-1], bits.shape[1]))
        return jnp.moveaxis(x, (0, 1), (-3, -2)).reshape(*x.shape[2:-1], -1)

    first = jnp.asarray(np.tile(bits.argmax(axis=0), nodes * profiles), jnp.int32)
    opening = (np.arange(steps)[:, None] == bits.argmax(axis=0))[None, None, :, None, :]
    start = jnp.sum(jnp.where(opening, matrices.initial[..., 1:], 0.0), axis=2)
    evidence = jnp.where(
        bits[None, None, :, None, :], matrices.observation[..., 1:], matrices.observation[..., :1]
    )
    transition = (
        by_row(matrices.transition[..., None])
        if nodes * profiles > 1
        else matrices.transition[0, 0, ..., None]
    )
    passage = forward(
        by_row(start), first, jnp.full_like(first, steps), transition, by_row(evidence), rescale=False
    )
    return log_of(passage.total).reshape(nodes, profiles, -1)


def patterns_of(seen: Bits, sizes: tuple[int, ...]) -> list[Int[Array, " row"]]:
    """Each animal's pattern in each period."""
    found = []
    for start, size in zip(np.cumsum([0, *sizes]).tolist(), sizes):
        word, shift = divmod(start, 32)
        bits = jnp.right_shift(seen[word], np.uint32(shift))
        if shift + size > 32:
            bits |= jnp.left_shift(seen[word + 1], np.uint32(32 - shift))
        found.append((bits & np.uint32((1 << size) - 1)).astype(jnp.int32))
    return found
