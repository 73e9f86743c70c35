"""What the sampling programs share: their arguments, and the loop that fills a trace."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from mmjax.runtime.arrays import AnyArray

MOST_DRAWS = 128  # from one call of a program
Draw = dict[str, Any]


class Chains(NamedTuple):
    position: Float[AnyArray, "*chain size"]  # with a matching, logit psi comes last
    right: Int[AnyArray, "*chain slot"] | None
    key: UInt32[AnyArray, "*chain 2"]
    step_size: Float[AnyArray, "*chain"]


class Shared(NamedTuple):
    """What the chains of one data set have in common."""

    tuning: Any  # what warm-up has learnt
    key: UInt32[AnyArray, "2"]
    iteration: Int[AnyArray, ""]  # all randomness is a function of a key and the iteration
    guide: Any = None  # for cycles, where the matching needs them


class Request(NamedTuple):
    """Passed as numbers, so that a change compiles nothing."""

    draws: int
    thin: int
    leapfrogs: int
    sweeps: int


class Call(NamedTuple):
    """A program and its arguments, for one data set.

    The program takes every argument but `request` with a first axis of data sets. It returns [draw, data
    set, chain, ...], of which the first `request.draws` are filled. The last is the state to go on from.
    """

    program: Callable[..., Draw]
    fixed: Any  # the same in every call of this program
    chains: Chains
    shared: Shared
    request: Request

    @property
    def variant(self) -> tuple[Any, bool]:
        """The calls of one run that are equal in this have one shape."""
        return self.program, self.shared.guide is None


def trace(
    step: Callable[[Any, Chains, Shared, Draw, Array], Draw],
    first: Callable[[Any, Chains], Draw],
    arguments: tuple[Any, Chains, Shared],
    request: Request,
    start: int = 0,
) -> Draw:
    """Take step(fixed, chain, shared, last draw, count) for every chain of every data set, from first(...)."""
    all_chains = jax.vmap(jax.vmap(step, (None, 0, None, 0, None)), (0, 0, 0, 0, None))

    def body(count: Array, carry: tuple[Draw, Draw]) -> tuple[Draw, Draw]:
        draw, at = all_chains(*arguments, carry[0], count), jax.lax.div(jnp.maximum(count, 0), request.thin)
        return draw, jax.tree.map(
            lambda kept, new: jax.lax.dynamic_update_index_in_dim(
                kept, new, at, 0, allow_negative_indices=False
            ),
            carry[1],
            draw,
        )

    opening = jax.vmap(jax.vmap(first, (None, 0)))(*arguments[:2])
    empty = jax.tree.map(lambda x: jnp.zeros((MOST_DRAWS, *x.shape), x.dtype), opening)
    return jax.lax.fori_loop(jnp.int32(start), request.draws * request.thin, body, (opening, empty))[1]


def opening_draw(density: Any, chain: Chains) -> Draw:
    """A chain's state in the form of a draw, with zeros for all else."""

    def record(position: Array, right: Array | None) -> Any:
        return density.record(density.parameters.unpack(position)[0], right, jax.random.key(0))

    shapes, zero = jax.eval_shape(record, chain.position, chain.right), jnp.zeros((), chain.position.dtype)
    return {
        "position": chain.position,
        "right": chain.right,
        "record": jax.tree.map(jnp.zeros_like, shapes),
        "acceptance": zero,
        "log_density": zero,
    }
