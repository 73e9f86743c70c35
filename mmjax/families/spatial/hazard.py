"""How the hazard of detection falls with distance."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import bernoulli, factorial

from mmjax.runtime.trees import Node, static

POWERS = {"halfnormal": 2, "exponential": 1}
_SURE = 1 - 1e-7  # a probability of 1 would be an infinite hazard
_FAINT = 1e-12  # below this a hazard is its own probability
# Below the split, log((e^h - 1) / h) = h / 2 + the sum of B_n h^n / (n n!) over even n, with Bernoulli's numbers. Above
# it, log(1 - e^-h) = -the sum of e^-nh / n. At the split each term is about a tenth of the one before.
_SPLIT, _FAR, _SINGLE_TERMS = 2.0, np.arange(1.0, 15), 6
_EVEN = 2 * np.arange(1, 13)
_NEAR = bernoulli(_EVEN[-1])[_EVEN] / _EVEN / factorial(_EVEN)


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
    """log(e^h - 1): of a detection against none. Its two series are several times as fast as expm1 and log."""
    hazard, small, tail = _arguments(log_hazard)
    near = log_hazard + small / 2 + small**2 * _series(_NEAR, small**2)
    return jnp.where(hazard < _SPLIT, near, hazard - tail * _series(1 / _FAR, tail))


@log_odds.defjvp
def _log_odds_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    hazard, small, tail = _arguments(primals[0])
    near = 1 + small / 2 + small**2 * _series(_NEAR * _EVEN, small**2)
    return log_odds(primals[0]), tangents[0] * jnp.where(hazard < _SPLIT, near, hazard / (1 - tail))


def _arguments(log_hazard: Array) -> tuple[Array, Array, Array]:
    hazard = jnp.exp(log_hazard)
    return hazard, jnp.minimum(hazard, _SPLIT), jnp.exp(-jnp.maximum(hazard, _SPLIT))


def _series(coefficients: np.ndarray, x: Array) -> Array:
    """Single precision has a use for only the first few."""
    kept = coefficients[: _SINGLE_TERMS if x.dtype == jnp.float32 else None].tolist()
    return reduce(lambda total, coefficient: total * x + coefficient, kept[-2::-1], kept[-1])


def log_excess(hazard: Array) -> Array:
    """log((e^h - 1) / h)."""
    log_hazard = jnp.log(jnp.maximum(hazard, _FAINT))
    return log_odds(log_hazard) - log_hazard
