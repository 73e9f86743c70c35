"""One step of fixed-length Hamiltonian Monte Carlo on the continuous block."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from mmjax.sampling.program import Length, repeat

_SMALL = 8  # coordinates; XLA fuses a sum of so few, and a matrix product would be a call for each data set
# A path that diverges down a steep slope can end far out in a gentle tail, and be accepted as it is still downhill.
# The way back takes thousands of iterations. So a path is refused if it goes further than this on the link scale,
# and misses its energy by more than this. Both hold for the reverse path too, so the posterior is kept.
_FAR, _DIVERGENT = 5.0, 10.0


class StepInfo(NamedTuple):
    acceptance: Float[Array, ""]
    log_density: Float[Array, ""]
    displacement: Float[Array, " size"]  # in the whitened coordinates
    bend: Float[Array, " size"]  # the fall in the gradient over it: curvature times displacement


def step(
    key: PRNGKeyArray,
    position: Float[Array, " size"],
    log_density: Callable[[Array], Array],
    scale: Float[Array, "size size"],
    units: Float[Array, " size"],
    step_size: Float[Array, ""],
    leapfrogs: Length,
) -> tuple[Float[Array, " size"], StepInfo]:
    """Move in the coordinates x of position + scale @ x. A row of zeros in `scale` holds a coordinate still.

    `units` are the changes in the position that matter as much as 1 on the link scale.
    """
    from blackjax.mcmc import integrators, metrics, proposal  # a cached program does without this import

    def moved(x: Array) -> Array:
        if len(x) <= _SMALL:
            return position + jnp.sum(scale * x[None, :], axis=1)
        return position + jnp.dot(scale, x, precision="highest")

    def whitened(x: Array) -> Array:
        return log_density(moved(x))

    zero = jnp.zeros_like(position)
    metric = metrics.default_metric(jnp.ones_like(position))
    leapfrog = integrators.velocity_verlet(whitened, metric.kinetic_energy)
    momentum_key, accept_key = jax.random.split(key)

    # The matching has changed since the last step, so no density or gradient can be carried over. A first
    # leapfrog of length zero finds them, and the gradient is then compiled once instead of twice.
    def extend(number: Array, path: tuple[Any, Any]) -> tuple[Any, Any]:
        end = leapfrog(path[1], jnp.where(number > 0, step_size, 0.0))
        return jax.tree.map(lambda start, new: jnp.where(number > 0, start, new), path[0], end), end

    blank = integrators.IntegratorState(zero, metric.sample_momentum(momentum_key, zero), zero[0], zero)
    start, end = repeat(leapfrogs + 1, extend, (blank, blank))
    energies = (metric.kinetic_energy(state.momentum) - state.logdensity for state in (start, end))
    gain = proposal.safe_energy_diff(*energies)
    flung = jnp.abs(gain) > _DIVERGENT
    flung &= jnp.any(jnp.abs(moved(end.position) - position) > _FAR * units)
    end, (_, acceptance, _) = proposal.static_binomial_sampling(
        accept_key, jnp.where(flung, -jnp.inf, gain), start, end
    )
    bend = start.logdensity_grad - end.logdensity_grad
    return moved(end.position), StepInfo(acceptance, end.logdensity, end.position, bend)
