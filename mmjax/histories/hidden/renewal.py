"""Histories in which every recapture shows the state.

The chain then starts afresh at each sighting, and a history is a product over the gaps between them. So the forward
algorithm need run only once from each step and event, however many animals there are; and the log likelihood is
linear in the tables that this gives.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.histories.density import Tables
from mmjax.histories.hidden.forward import UNROLLED, Walk, forward, log_of, ratio
from mmjax.runtime.arrays import entry


@dataclass(frozen=True)
class Renewal:
    """A place is a step and an event, and an origin is a place from which an animal sets out."""

    shown: tuple[int, ...]  # the state that each event shows
    blurred: bool = (
        False  # a first capture may hide it, as it does a transient's; so it has origins of its own
    )

    def tables(self, initial: Array, transition: Array, observation: Array) -> Tables:
        """For one profile. `gap` [origin, place] is of being next seen there, and `end` of never being seen again."""
        (steps, states, _), kinds = observation.shape, 1 + self.blurred
        opening = initial[:, :, 1:].sum(axis=1)
        starts = [jnp.tile(np.eye(states, dtype=initial.dtype)[:, list(self.shown)], (1, steps))]
        if self.blurred:
            starts.append(ratio(initial[:, :, 1:], opening[:, None, :]).swapaxes(0, 1).reshape(states, -1))
        first = np.tile(np.arange(steps, dtype=np.int32).repeat(len(self.shown)), kinds)
        passage = forward(
            jnp.concatenate(starts, axis=1),
            jnp.asarray(first),
            jnp.full(len(first), steps, jnp.int32),
            transition[..., None],
            observation[:, :, :1],
            rescale=False,
        )
        shown = np.array(self.shown)
        gap = passage.ahead[:, shown] * observation[:, shown, 1 + np.arange(len(shown))][..., None]
        return {
            "opening": log_of(opening),
            "gap": log_of(gap.reshape(-1, len(first)).T),
            "end": log_of(passage.total),
        }

    def look_up(self, tables: Tables, walk: Walk, profile: Int[Array, " row"]) -> Float[Array, " row"]:
        steps, events, opening = len(walk.events), len(self.shown), jnp.maximum(walk.opening - 1, 0)

        def step(carry: tuple[Array, Array], each: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            (origin, total), (at, event) = carry, each
            again, place = (event > 0) & (at > walk.first), at * events + jnp.maximum(event - 1, 0)
            total += jnp.where(again, entry(tables["gap"], profile, origin, place), 0.0)
            return (jnp.where(again, place, origin), total), None

        origin = (self.blurred * steps + walk.first) * events + opening
        total = jnp.broadcast_to(entry(tables["opening"], profile, walk.first, opening), origin.shape)
        later = jnp.arange(1, steps, dtype=jnp.int32), walk.events[1:]
        origin, total = jax.lax.scan(step, (origin, total), later, unroll=UNROLLED)[0]
        return total + jnp.where(walk.stop < steps, 0.0, entry(tables["end"], profile, origin))
