"""Summing out an individual effect z ~ Normal(0, sigma^2)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

REACH = 5.5  # standard deviations
_BEND = {"logit": 3.5, "probit": 2.0}  # the nodes are evenly spaced out to about here, then spread out


def node_count(occasions: int, link: str, bayesian: bool) -> int:
    """Longer histories pin z down more tightly. A maximum is reported to more digits than a draw."""
    half = math.ceil({"logit": 12, "probit": 14}[link] * math.sqrt(max(occasions, 8) / 8))
    return 2 * half * (1 if bayesian else 4) + 1


def nodes(
    sigma: Float[Array, ""], count: int, link: str
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """Nodes and log weights of the trapezoid rule in u, where z = bend * sinh(u).

    Nodes at fixed multiples of sigma would step over the range in which p changes when sigma is large,
    and make a false mode there.
    """
    bend = _BEND[link]
    u = jnp.arcsinh(REACH * sigma / bend) * np.linspace(-1, 1, count).astype(sigma.dtype)
    half_growth = jnp.expm1(u) / 2
    sinh = half_growth + half_growth / (1 + 2 * half_growth)
    z = bend * sinh
    return z, jax.nn.log_softmax(jnp.log1p(sinh**2) / 2 - (z / sigma) ** 2 / 2)
