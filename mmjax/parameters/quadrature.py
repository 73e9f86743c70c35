"""Summing out an individual effect z: Normal(0, sigma^2) for `h`, and 0 or a shift for `h2`."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.formula.parse import Formula
from mmjax.parameters.blocks import Values

REACH = 5.5  # standard deviations
# The nodes are evenly spaced out to about here, then spread out.
_BEND = {"logit": 3.5, "probit": 2.0, "cloglog": 2.5}
_HALF_COUNT = {"logit": 12, "probit": 14, "cloglog": 18}  # for 8 occasions; they give like errors


def effect_count(formula: Formula, occasions: int, link: str, bayesian: bool) -> int:
    """The values of its individual effect that are summed over; 0 if it has none."""
    return node_count(occasions, link, bayesian) if formula.heterogeneity else 2 * formula.two_classes


def effects(
    values: Values, name: str, count: int, link: str
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """What an animal may add to the link of a rate, and the log weights.

    The effects of `h` are independent between rates. The two nodes of `h2` are the same two classes in every
    rate that has it, so their weights count once.
    """
    if f"h2_{name}" in values:
        return jnp.pad(values[f"h2_{name}"], (1, 0)), values["pmix"]
    return nodes(values[f"sigma_{name}"][0], count, link)


def node_count(occasions: int, link: str, bayesian: bool) -> int:
    """Longer histories pin z down more tightly. A maximum is reported to more digits than a draw."""
    half = math.ceil(_HALF_COUNT[link] * math.sqrt(max(occasions, 8) / 8))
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
