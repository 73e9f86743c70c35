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
from mmjax.models.slots import WeightedSlots
from mmjax.sampling.moves import continuous, cycles, exchanges, joins, mirror, swaps
from mmjax.sampling.program import Build, Chains, Draw, Length, Request, Shared, key_at, trace

_BLIND = 8  # beside exchanges, one sweep in so many is left, to reach the pairs that the bank lacks


def log_slot_factor(n: Array, empty: Array, power: int, logit_psi: Array) -> Array:
    """log of psi^(n - 1 + power) (1 - psi)^empty, with the Jacobian of the logit."""
    return (n + power) * logit_psi - (n + power + empty + 1) * jax.nn.softplus(logit_psi)


def _jitter(uniform: Array) -> Array:
    """From 0.8 to 1.2, to break resonances. One in twenty is shorter, down to 0.05, to leave a narrow place."""
    return jnp.minimum(0.8 + 0.4 * uniform, 0.05 + 15 * uniform)


def iterate(
    density: Density, chain: Chains, shared: Shared, last: Draw, count: Array, request: Request, build: Build
) -> Draw:
    key, shared_key = (key_at(words, shared, count) for words in (chain.key, shared.key))
    step_key, jitter_key, matching_key = jax.random.split(key, 3)
    leapfrogs, rounds = build.lengths(request)
    scale = shared.tuning
    right: Right = last["right"]
    log_likelihood = density.given(right)
    unpack = jax.jit(density.parameters.unpack, inline=True)  # priors are slow to trace, and are needed twice

    def log_density(position: Array) -> Array:
        values, log_prior = unpack(position)
        if right is not None:
            assert isinstance(density, MatchedDensity)
            log_prior += log_slot_factor(*density.count(right), density.count_power, position[-1])
        return log_prior + log_likelihood(values)

    step_size = chain.step_size * _jitter(jax.random.uniform(jitter_key, dtype=scale.dtype))
    position, info = continuous.step(
        step_key, last["position"], log_density, scale, shared.units, step_size, leapfrogs
    )
    if (swap := density.parameters.mirror) is not None:
        position, reached = mirror.step(
            jax.random.fold_in(key, 6), position, info.log_density, log_density, swap, scale
        )
        info = info._replace(log_density=reached)
    if right is not None:
        assert isinstance(density, MatchedDensity)
        values, logit_psi = unpack(position)[0], position[-1]
        if density.pool is None:
            weighted = density.weighted_slots(values, logit_psi)
            moved = _match((key, matching_key, shared_key), weighted, right, logit_psi, shared, rounds)
        else:
            moved = joins.sweep(
                matching_key, shared_key, density.weighted_pool(values, logit_psi), right, rounds
            )
        # A loop of fixed length sweeps even when the matching is to be held.
        right = jnp.where(request.sweeps > 0, moved, right) if build.fixed else moved
    return {"position": position, "right": right} | info._asdict()


def _match(
    keys: tuple[Array, ...],
    weighted: WeightedSlots,
    right: Array,
    logit_psi: Array,
    shared: Shared,
    rounds: Length,
) -> Array:
    """The moves of two sides."""
    (key, matching_key, shared_key), bank = keys, shared.bank
    # Chains share the turn, and so the left half of the work. Every turn keeps the posterior.
    turn = (jax.random.bits(shared_key, dtype=jnp.uint32) >> 2).astype(jnp.int32)
    moved = swaps.sweep(matching_key, weighted, right, turn, rounds if bank is None else rounds // _BLIND)
    if bank is not None:
        offered, rounds = exchanges.FOR_EACH_SWEEP * rounds, bank.turns
        moved = exchanges.exchange(
            jax.random.fold_in(key, 5), weighted, moved, bank, logit_psi, turn, offered
        )
    if shared.guide is not None:
        moved = cycles.turns(jax.random.fold_in(key, 4), weighted, moved, shared.guide, rounds)
    return moved


def advance(
    density: Density, chains: Chains, shared: Shared, request: Request, build: Build
) -> tuple[Draw, Draw]:
    def secant(chains: Chains) -> Draw:
        return {"displacement": chains.position, "bend": chains.position}

    step = partial(iterate, request=request, build=build)
    return trace(step, secant, density, (density, chains, shared), request, build)
