"""How the hazard of detection falls with distance."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mmjax.runtime.trees import Node, static

POWERS = {"halfnormal": 2, "exponential": 1}
_SURE = 1 - 1e-7  # a probability of 1 would be an infinite hazard
_FAINT = 1e-12  # below this a hazard is its own probability


class Hazard(Node):
    """With k = exp(-gap / sigma^power), a unit of effort has the hazard lambda0 k, or the probability g0 k."""

    power: int = static()
    probability: bool = static()

    def gap(self, distance: np.ndarray) -> np.ndarray:
        return distance**self.power / self.power

    @property
    def spread(self) -> float:
        """The sigma of a half-normal that spreads as far, over this shape's own."""
        return 1.0 if self.power == 2 else 3**0.5

    def of(self, peak: Any, fall: Any, xp: Any = jnp) -> Any:
        """For a unit of effort, where k is exp(-fall). `xp` is the library of the arrays."""
        value = peak * xp.exp(-fall)
        return -xp.log1p(-_SURE * value) if self.probability else value

    def log_of(self, log_peak: Array, fall: Array) -> Array:
        """Its log, which is finite however far away."""
        if not self.probability:
            return log_peak - fall
        chance = _SURE * jnp.maximum(jnp.exp(log_peak - fall), _FAINT)
        return log_peak - fall + jnp.log(-jnp.log1p(-chance) / chance)


@jax.custom_jvp
def log_odds(log_hazard: Array) -> Array:
    """log(e^h - 1): of a detection against none."""
    hazard, ratio = _over_chance(log_hazard)
    return log_hazard + hazard - jnp.log(ratio)


@log_odds.defjvp
def _log_odds_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_odds(primals[0]), tangents[0] * _over_chance(primals[0])[1]


def _over_chance(log_hazard: Array) -> tuple[Array, Array]:
    hazard = jnp.maximum(jnp.exp(log_hazard), _FAINT)
    return hazard, hazard / -jnp.expm1(-hazard)


def log_excess(hazard: Array) -> Array:
    """log((e^h - 1) / h)."""
    hazard = jnp.maximum(hazard, _FAINT)
    return hazard + jnp.log(-jnp.expm1(-hazard) / hazard)
