"""The leap: new parameters and a new matching at once, accepted or refused as a whole.

Alternating updates creep along the ridge on which the parameters and the matching hold each other in
place. A leap owes nothing to the present state. It draws parameters from a mixture fitted in warm-up, and
a matching to suit them, and is accepted by the ratio of the importance weights (Tierney 1994). psi is
summed out, and its coordinate is left at 0.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mmjax.models.density import MatchedDensity
from mmjax.models.problem import Problem
from mmjax.sampling.moves import assignment, mixture
from mmjax.sampling.program import Build, Chains, Draw, Request, Shared, key_at, trace

Fixed = tuple[MatchedDensity, assignment.Kinds]
# From a key and whether to replay, to an arrangement, its log density and its log weight.
Attempt = Callable[[Array, Array], tuple[Array, Array, Array]]


def leap(fixed: Fixed, chains: Chains, shared: Shared, request: Request, build: Build) -> tuple[Draw, Draw]:
    """Step -1 proposes the present state itself, to learn its weight. `request.sweeps` counts scalings."""

    def step(fixed: Fixed, chain: Chains, shared: Shared, last: Draw, count: Array) -> Draw:
        (density, kinds), replay = fixed, count < 0
        keys = jax.random.split(key_at(chain.key, shared, count), 3)
        position = jnp.where(replay, last["position"][:-1], mixture.draw(keys[0], shared.tuning))
        values, log_prior = density.parameters.unpack(position)
        weighted = density.weighted_slots(values, jnp.zeros_like(log_prior))
        seen, empty = density.count(chain.right)
        listed = (jnp.sum(kinds.left_count) + jnp.sum(kinds.right_count) - 1).astype(seen.dtype)
        rows = seen + empty + listed - len(kinds.source)  # whatever the matching

        def attempt(key: Array, repeated: Array) -> tuple[Array, Array, Array]:
            right, log_chance = assignment.assign(
                key, kinds, weighted, rows, build.lengths(request)[1], last["right"], repeated
            )
            log_density = log_prior + density.log_likelihood(values, right)
            log_density += jax.lax.lgamma(density.count(right)[0] + density.count_power)
            return right, log_density, log_density - log_chance

        right, log_density, log_weight = _one_of(attempt, kinds.tries, keys[1], replay)
        log_weight -= mixture.log_density(shared.tuning, position)
        gain = jnp.where(jnp.isfinite(log_weight), log_weight - last["log_weight"], -jnp.inf)
        acceptance = jnp.exp(jnp.minimum(gain, 0.0))
        accept = replay | (jax.random.uniform(keys[2], dtype=gain.dtype) < acceptance)
        proposal = {"position": jnp.pad(position, (0, 1)), "right": right}
        proposal |= {"log_density": log_density, "log_weight": log_weight}
        draw = {name: jnp.where(accept, new, last[name]) for name, new in proposal.items()}
        return draw | {"acceptance": acceptance, "offer": jnp.append(position, log_weight)}

    def weights(chains: Chains) -> Draw:
        """An offer is the parameters that were proposed, and then their log weight."""
        return {"log_weight": jnp.zeros_like(chains.step_size), "offer": chains.position}

    return trace(step, weights, fixed[0], (fixed, chains, shared), request, build, start=-1)


def _one_of(attempt: Attempt, tries: int, key: Array, replay: Array) -> tuple[Array, Array, Array]:
    """Of several matchings, one in proportion to its weight, and their mean weight.

    On a replay the first is the present matching, and is kept. So the others are auxiliary variables, drawn afresh
    given it, and the posterior is kept.
    """
    if tries == 1:
        return attempt(key, replay)
    keys, first = jax.random.split(key, tries + 1), jnp.arange(tries) == 0
    rights, log_densities, logs = jax.vmap(attempt)(keys[1:], replay & first)
    logs = jnp.where(jnp.isfinite(logs), logs, -jnp.inf)
    at = jnp.where(replay, 0, jnp.argmax(logs + jax.random.gumbel(keys[0], logs.shape, logs.dtype)))
    return rights[at], log_densities[at], jax.nn.logsumexp(logs) - math.log(tries)


def restore(
    problem: Problem, position: np.ndarray, right: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw what a leap sums out and a sweep needs: psi, and the slots in which single right rows rest."""
    matching, density = problem.two_sided, problem.density
    assert matching is not None and isinstance(density, MatchedDensity)
    pairs = (matching.partners(right) >= 0).sum(axis=1)
    empty = matching.size - len(matching.left_rows) - len(matching.right_rows) + pairs
    odds = rng.standard_gamma(problem.records - pairs + density.count_power) / rng.standard_gamma(empty + 1)
    spare, right = matching.spare_slots, right.copy()
    right[:, spare] = rng.permuted(right[:, spare], axis=1)
    return np.column_stack([position[:, :-1], np.log(odds).astype(position.dtype)]), right
