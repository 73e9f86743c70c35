"""Transients in a population whose arrivals are modelled: animals that are there on one occasion alone.

They are the share tau(t) of the animals present, and are seen as the residents are. So where R(t) residents are
expected, there are T(t) = R(t) tau(t) / (1 - tau(t)) transients.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.errors import InputError
from mmjax.families.open.assembly import OCCASIONS, OpenAssembly
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import RandomTerm
from mmjax.parameters.predictor import Predictor
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node

NAME = "transients"
_VARIANCE = 3.0  # close to the logistic's, pi^2 / 3, which would make tau uniform

ByOccasion = Float[Array, "profile 1 occasion"]


class Transients(Node):
    predictor: Predictor
    kind: Int[AnyArray, " occasion"]

    def beside(self, values: Values, residents: ByOccasion) -> tuple[Float[Array, "profile 1 1"], ByOccasion]:
        """From R, the shares of the whole super-population: all residents, and each occasion's transients."""
        log_odds = self.predictor(values)[:, None, self.kind]
        log_passing = jnp.log(residents + jnp.finfo(residents.dtype).tiny) + log_odds
        shares = jax.nn.softmax(jnp.pad(log_passing, ((0, 0), (0, 0), (1, 0))), axis=-1)
        return shares[..., :1], shares[..., 1:]


def declare_transients(parts: OpenAssembly, random: RandomTerm | None = None) -> Transients | None:
    if NAME not in parts.draft.formulas:
        return None
    rate = parts.rate(NAME, OCCASIONS, "logit", _VARIANCE, random)
    _check_share(np.array([value for _, value in rate.fixed]))
    return Transients(rate.compact.predictor, rate.compact.kind)


def expected_transients(entries: np.ndarray, survival: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """T, [profile, occasion], in the units of `entries`. `survival` is over each interval."""
    _check_share(tau)
    residents = entries.astype(float)
    for t in range(survival.shape[1]):
        residents[:, t + 1] += residents[:, t] * survival[:, t]
    return residents * tau / (1 - tau)


def _check_share(tau: np.ndarray) -> None:
    if (tau >= 1).any():
        raise InputError(
            "transients must be below 1: it is their share of the animals present, and some are residents."
        )
