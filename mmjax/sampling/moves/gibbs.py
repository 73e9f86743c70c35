"""The main sampling program: parameters given the matching, then the matching given the parameters.

A matching with e empty slots has arrangements in proportion to 1 / e!, so an arrangement's weight carries
e! (with no spare slots, e is the number of pairs k). As n + e is constant, Gamma(n) e! is in proportion to
the integral of psi^(n - 1) (1 - psi)^e. With psi as one more parameter, the slots are independent: an
occupied one weighs psi times the probability of its rows, and an empty one 1 - psi.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mmjax.models.density import Density, MatchedDensity, Right
from mmjax.sampling.moves import continuous, cycles, swaps
from mmjax.sampling.program import Chains, Draw, Request, Shared, opening_draw, trace
from mmjax.sampling.randomness import to_key


def log_slot_factor(n: Array, empty: Array, power: int, logit_psi: Array) -> Array:
    """log of psi^(n - 1 + power) (1 - psi)^empty, with the Jacobian of the logit."""
    return (n + power) * logit_psi - (n + power + empty + 1) * jax.nn.softplus(logit_psi)


def _jitter(uniform: Array) -> Array:
    """From 0.8 to 1.2, to break resonances. One in twenty is shorter, down to 0.05, to leave a narrow place."""
    return jnp.minimum(0.8 + 0.4 * uniform, 0.05 + 15 * uniform)


def iterate(
    density: Density, chain: Chains, shared: Shared, last: Draw, count: Array, request: Request
) -> Draw:
    key, shared_key = (
        jax.random.fold_in(to_key(data), shared.iteration + count) for data in (chain.key, shared.key)
    )
    step_key, jitter_key, matching_key, record_key = jax.random.split(key, 4)
    scale = shared.tuning
    right: Right = last["right"]
    log_likelihood = density.given(right)

    def log_density(position: Array) -> Array:
        values, log_prior = density.parameters.unpack(position)
        if right is not None:
            assert isinstance(density, MatchedDensity)
            log_prior += log_slot_factor(*density.count(right), density.count_power, position[-1])
        return log_prior + log_likelihood(values)

    step_size = chain.step_size * _jitter(jax.random.uniform(jitter_key, dtype=scale.dtype))
    position, info = continuous.step(
        step_key, last["position"], log_density, scale, step_size, jnp.asarray(request.leapfrogs)
    )
    values = density.parameters.unpack(position)[0]
    if right is not None:
        assert isinstance(density, MatchedDensity)
        # Chains share the turn, and so the left half of the work. Every turn keeps the posterior.
        turn = (jax.random.bits(shared_key, dtype=jnp.uint32) >> 2).astype(jnp.int32)
        weighted, rounds = density.weighted_slots(values, position[-1]), jnp.asarray(request.sweeps)
        right = swaps.sweep(matching_key, weighted, right, turn, rounds)
        if shared.guide is not None:
            right = cycles.turns(jax.random.fold_in(key, 4), weighted, right, shared.guide, rounds)
    draw = {"position": position, "right": right, "record": density.record(values, right, record_key)}
    return draw | info._asdict()


def advance(density: Density, chains: Chains, shared: Shared, request: Request) -> Draw:
    def first(density: Density, chain: Chains) -> Draw:
        return opening_draw(density, chain) | {"displacement": chain.position, "bend": chain.position}

    return trace(partial(iterate, request=request), first, (density, chains, shared), request)
