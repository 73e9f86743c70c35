"""One step of fixed-length Hamiltonian Monte Carlo on the continuous block."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray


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
    step_size: Float[Array, ""],
    leapfrogs: Int[Array, ""],
) -> tuple[Float[Array, " size"], StepInfo]:
    """Move in the coordinates x of position + scale @ x. A row of zeros in `scale` holds a coordinate still."""
    from blackjax.mcmc import hmc  # a program loaded from the cache does without this import

    def moved(x: Array) -> Array:
        return position + jnp.sum(scale * x[None, :], axis=1)

    def whitened(x: Array) -> Array:
        return log_density(moved(x))

    # The matching has changed since the last step, so no density or gradient can be carried over.
    start = hmc.init(jnp.zeros_like(position), whitened)
    end, info = hmc.build_kernel()(key, start, whitened, step_size, jnp.ones_like(position), leapfrogs)
    bend = start.logdensity_grad - end.logdensity_grad
    return moved(end.position), StepInfo(info.acceptance_rate, end.logdensity, end.position, bend)
