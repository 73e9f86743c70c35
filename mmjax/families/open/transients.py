"""Transients in a population whose arrivals are modelled: animals that are there on one occasion alone.

They are the share tau(t) of the animals present, and are seen as the residents are. So where R(t) residents are
expected, there are T(t) = R(t) tau(t) / (1 - tau(t)) transients.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.families.open.assembly import OCCASIONS, OpenAssembly
from mmjax.formula.grid import number_label
from mmjax.histories.cohorts.model import VARIANCES
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import RandomTerm
from mmjax.parameters.predictor import Predictor, log_probabilities
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static

NAME = "transients"

ByOccasion = Float[Array, "profile 1 occasion"]


class Transients(Node):
    predictor: Predictor
    kind: Int[AnyArray, " occasion"]
    link: str = static()

    def beside(self, values: Values, residents: ByOccasion) -> tuple[Float[Array, "profile 1 1"], ByOccasion]:
        """From R, the shares of the whole super-population: all residents, and each occasion's transients."""
        log_odds = self.predictor(values)[:, None, self.kind]
        if self.link != "logit":
            log_odds = jnp.subtract(*log_probabilities(log_odds, self.link))
        log_passing = jnp.log(residents + jnp.finfo(residents.dtype).tiny) + log_odds
        shares = jax.nn.softmax(jnp.pad(log_passing, ((0, 0), (0, 0), (1, 0))), axis=-1)
        return shares[..., :1], shares[..., 1:]


def declare_transients(
    parts: OpenAssembly, link: str, random: Sequence[RandomTerm] = ()
) -> Transients | None:
    if NAME not in parts.draft.formulas:
        return None
    rate = parts.rate(NAME, OCCASIONS, link, normal(VARIANCES[link]), random)
    _check_share(np.array([value for _, value in rate.fixed]))
    return Transients(rate.compact.predictor, rate.compact.kind, link)


def endless_transients(
    data: Histories, rate: Rate | None, groups: Sequence[str], heavy: bool = False
) -> dict[str, str]:
    """On an occasion with no survey, only the prior bounds its own share. The transients for each resident then have
    no mean if the prior's tails are `heavy`, or if the link is one whose odds grow faster than a logit's.
    """
    if rate is None or not (heavy or (rate.link != "logit" and "time" in rate.design.formula.variables)):
        return {}
    found: dict[str, str] = {}
    for at in np.flatnonzero(rate.design.grid.used.any(axis=0) & ~data.surveyed):
        time = number_label(data.times[at])
        found |= dict.fromkeys(
            ["N", *(f"N[{label}]" for label in (*groups, time))],
            f"there was no survey on occasion {time}, so nothing bounds the transients then (fix transients[{time}])",
        )
    return found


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
