"""The forward algorithm. Rows lie along the last axis of every array, so that a step is done for them all at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

# The log probability of what cannot happen. It is finite, so that a chain can leave a matching that holds such an
# animal; and small enough to be added to others without loss.
NEVER = -1e4
UNROLLED = 8  # steps; XLA fuses them, and takes the longer to compile


class Walk(NamedTuple):
    """What is known of each animal."""

    events: Int[Array, "step row"]  # 0 where it was not seen
    first: Int[Array, " row"]
    stop: Int[Array, " row"]  # the step on which it was lost, or else past the last

    @property
    def opening(self) -> Int[Array, " row"]:
        """Its first event."""
        steps = jnp.arange(len(self.events), dtype=jnp.int32)[:, None]
        return jnp.sum(jnp.where(steps == self.first[None, :], self.events, 0), axis=0, dtype=jnp.int32)


class Passage(NamedTuple):
    ahead: Float[Array, "step state row"]  # the chance of each state, with all the evidence before its step
    total: Float[Array, " row"]  # that of all the evidence,
    halvings: Int[Array, " row"]  # once it has been divided by 2 so often


def forward(
    start: Float[Array, "state row"],
    first: Int[Array, " row"],
    stop: Int[Array, " row"],
    transition: Float[Array, "step state state row"],
    evidence: Float[Array, "step state row"],
    rescale: bool = True,
) -> Passage:
    """Each row begins as `start` on its first step, and is followed to its `stop`.

    `transition` leads from each step to the next. It and `evidence` may have one row for all. Rescaling by powers of
    two keeps long histories from underflow, and takes no logarithm.
    """

    def step(carry: tuple[Array, Array], each: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (alpha, halvings), (at, moves, seen) = carry, each
        ahead = jnp.sum(alpha[:, None, :] * moves, axis=0)
        alpha = jnp.where((at == first)[None, :], start, jnp.where((at > stop)[None, :], alpha, ahead * seen))
        if rescale:
            power, exponent = _leading_power(jax.lax.stop_gradient(alpha.sum(axis=0)))
            alpha, halvings = alpha / power[None, :], halvings + exponent
        return (alpha, halvings), ahead

    steps = jnp.arange(len(evidence), dtype=jnp.int32), jnp.roll(transition, 1, axis=0), evidence
    empty = jnp.zeros_like(start), jnp.zeros(start.shape[1], jnp.int32)
    (alpha, halvings), ahead = jax.lax.scan(step, empty, steps)
    return Passage(ahead, alpha.sum(axis=0), halvings)


def log_of(probability: Array) -> Array:
    """The floor keeps second derivatives finite."""
    possible = probability > (1e-150 if probability.dtype == jnp.float64 else 1e-35)
    return jnp.where(possible, jnp.log(jnp.where(possible, probability, 1.0)), NEVER)


def ratio(part: Array, whole: Array) -> Array:
    """0 where the whole is."""
    return part / jnp.where(whole > 1e-30, whole, 1.0)


def _leading_power(x: Array) -> tuple[Array, Array]:
    """The largest power of two that x holds, and its exponent; 1 and 0 where x is 0."""
    form, whole = jnp.finfo(x.dtype), jnp.int64 if x.dtype == jnp.float64 else jnp.int32
    biased = jax.lax.bitcast_convert_type(jnp.where(x > form.tiny, x, 1.0), whole) >> form.nmant
    return jax.lax.bitcast_convert_type(biased << form.nmant, x.dtype), (biased + 1 - form.maxexp).astype(
        jnp.int32
    )
