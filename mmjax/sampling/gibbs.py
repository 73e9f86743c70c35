"""The sampling program: parameters given the matching, then the matching given the parameters.

A matching with e empty slots has arrangements in proportion to 1 / e!, so an arrangement's weight carries
e! (with no spare slots, e is the number of pairs k). As n + e is constant, Gamma(n) e! is in proportion to
the integral of psi^(n - 1) (1 - psi)^e. With psi as one more parameter, the slots are independent: an
occupied one weighs psi times the probability of its history, and an empty one 1 - psi.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from mmjax.arrays import AnyArray
from mmjax.models.base import Density, MatchedDensity, Right
from mmjax.sampling import continuous, matching
from mmjax.sampling.randomness import to_key

MOST_DRAWS = 128  # from one call of the program


class Chains(NamedTuple):
    position: Float[AnyArray, "*chain size"]  # with a matching, logit psi comes last
    right: Int[AnyArray, "*chain slot"] | None
    key: UInt32[AnyArray, "*chain 2"]
    step_size: Float[AnyArray, "*chain"]


class Shared(NamedTuple):
    """What the chains of one data set have in common."""

    scale: Float[AnyArray, "size size"]
    key: UInt32[AnyArray, "2"]
    iteration: Int[AnyArray, ""]  # all randomness is a function of a key and the iteration


class Request(NamedTuple):
    """Passed as numbers, so that a change compiles nothing."""

    draws: int
    thin: int
    leapfrogs: int
    sweeps: int


def log_slot_factor(n: Array, empty: Array, power: int, logit_psi: Array) -> Array:
    """log of psi^(n - 1 + power) (1 - psi)^empty, with the Jacobian of the logit."""
    return (n + power) * logit_psi - (n + power + empty + 1) * jax.nn.softplus(logit_psi)


def iterate(
    density: Density,
    chain: Chains,
    scale: Array,
    key: PRNGKeyArray,
    shared_key: PRNGKeyArray,
    request: Request,
) -> tuple[Chains, dict[str, Any]]:
    step_key, jitter_key, matching_key, record_key = jax.random.split(key, 4)
    right: Right = None if chain.right is None else jnp.asarray(chain.right)
    log_likelihood = density.given(right)

    def log_density(position: Array) -> Array:
        values, log_prior = density.parameters.unpack(position)
        if right is not None:
            assert isinstance(density, MatchedDensity)
            log_prior += log_slot_factor(*density.count(right), density.count_power, position[-1])
        return log_prior + log_likelihood(values)

    # The jitter breaks resonances, and its rare short steps free a chain from a narrow place.
    jitter = jax.random.uniform(jitter_key, dtype=scale.dtype)
    step_size = chain.step_size * jnp.minimum(0.8 + 0.4 * jitter, 0.05 + 15 * jitter)
    position, info = continuous.step(
        step_key, jnp.asarray(chain.position), log_density, scale, step_size, jnp.asarray(request.leapfrogs)
    )
    values = density.parameters.unpack(position)[0]
    if right is not None:
        assert isinstance(density, MatchedDensity)
        # Chains share the turn, and so the left half of the work. Every turn keeps the posterior.
        turn = (jax.random.bits(shared_key, dtype=jnp.uint32) >> 2).astype(jnp.int32)
        weigh, coupling = density.slot_weights(values, position[-1]), density.slot_coupling(values)
        right = matching.sweep(
            matching_key, density.slots, right, weigh, coupling, turn, jnp.asarray(request.sweeps)
        )
    draw = {"position": position, "right": right, "record": density.record(values, right, record_key)}
    return chain._replace(position=position, right=right), draw | info._asdict()


def advance(density: Density, chains: Chains, shared: Shared, request: Request) -> dict[str, Any]:
    """Run on. Every argument but `request` has a first axis of data sets, and `chains` a second of chains.

    The result is [draw, data set, chain, ...], of which the first `request.draws` are filled. The last of
    them is the state from which to go on.
    """

    def one_chain(density: Density, chain: Chains, shared: Shared, count: Array) -> tuple[Chains, Any]:
        key, shared_key = (
            jax.random.fold_in(to_key(data), shared.iteration + count) for data in (chain.key, shared.key)
        )
        return iterate(density, chain, jnp.asarray(shared.scale), key, shared_key, request)

    # Under jit it is traced once, for the shapes below and for the loop.
    all_chains = jax.jit(jax.vmap(jax.vmap(one_chain, (None, 0, None, None)), (0, 0, 0, None)))

    def body(count: Array, carry: tuple[Chains, Any]) -> tuple[Chains, Any]:
        chains, draw = all_chains(density, carry[0], shared, count)
        at = jax.lax.div(count, request.thin)
        return chains, jax.tree.map(
            lambda kept, new: jax.lax.dynamic_update_index_in_dim(
                kept, new, at, 0, allow_negative_indices=False
            ),
            carry[1],
            draw,
        )

    shapes = jax.eval_shape(all_chains, density, chains, shared, jnp.int32(0))[1]
    empty = jax.tree.map(lambda shape: jnp.zeros((MOST_DRAWS, *shape.shape), shape.dtype), shapes)
    return jax.lax.fori_loop(jnp.int32(0), request.draws * request.thin, body, (chains, empty))[1]
