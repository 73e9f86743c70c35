"""The robust design's density: a chain over the primary periods, and a closed model within each.

The chain's chance of detection is p*, that of being seen at all in a period. Each period in which an animal was seen
then adds the probability of its detections there, given that there was one.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from mmjax.histories.abundance import odds_of_missing
from mmjax.histories.density import Tables, entry
from mmjax.histories.hidden.chain import Matrices, Rates, with_transients
from mmjax.histories.hidden.density import HiddenDensity
from mmjax.histories.hidden.forward import NEVER, Walk, log_of
from mmjax.histories.words import Animals
from mmjax.models.density import Right
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import static


def between_periods(
    seen: Array,
    missed: Array,
    phi: Array | float = 1.0,
    gamma_leave: Array | None = None,
    gamma_stay: Array | None = None,
    transients: Array | None = None,
) -> tuple[Array, Array, Array]:
    """The states are here, away (with emigration) and dead."""
    if gamma_leave is None:
        transition, observation = [[phi, 1 - phi], [0, 1]], [[missed, seen], [1, 0]]
    else:
        away = (gamma_leave, gamma_leave if gamma_stay is None else gamma_stay)
        transition = [*([phi * (1 - gamma), phi * gamma, 1 - phi] for gamma in away), [0, 0, 1]]
        observation = [[missed, seen], [1, 0], [1, 0]]
    initial, *others = with_transients(
        *(jnp.array(x, seen.dtype) for x in (transition, observation)), transients
    )
    return initial * seen, others[0], others[1]


class RobustDensity(HiddenDensity):
    """The chain's rate p has, for each step, a row for first captures and one for recaptures."""

    masks: tuple[UInt32[AnyArray, " step"], ...]  # the bits of each period's occasions, in each word
    primary: Int[AnyArray, " occasion"]
    place: Int[AnyArray, " occasion"]  # in the flattened [step, secondary]
    open: Bool[AnyArray, "step secondary"]  # there was a survey
    group: Float[AnyArray, "profile group"]  # 1 for the profile's own
    steady: bool = static()  # recapture is alike on all the occasions of a period
    losses: bool = static()

    def matrices(self, rates: Rates) -> tuple[Matrices, Tables]:
        """A period's detections are its `opening` one, as if there were no other, and the odds of each one `again`."""
        log_p, log_c = jnp.moveaxis(log_of(rates["p"]), 3, 0)
        log_miss, log_spare = jnp.moveaxis(_log_missed(rates["p"]), 3, 0)
        again = log_c - log_spare
        log_miss, log_spare = (jnp.where(self.open[None, None], x, 0.0) for x in (log_miss, log_spare))
        before, total = log_miss.cumsum(axis=-1) - log_miss, log_miss.sum(axis=-1)
        after = log_spare.sum(axis=-1, keepdims=True) - log_spare.cumsum(axis=-1)
        seen = -jnp.expm1(total)
        opening = before + log_p + after - again - log_of(seen)[..., None]
        within = {"within": opening, "again": again} | ({"after": after} if self.losses else {})
        tables = {name: x.reshape(*x.shape[:2], -1)[..., self.place] for name, x in within.items()}
        tables |= {"again": again[..., -1]} if self.steady else {}
        between = {name: x for name, x in rates.items() if name != "p"}
        return self.chain.matrices(between | {"seen": seen, "missed": jnp.exp(total)}), tables

    def walk(self, animals: Animals) -> Walk:
        stop = jnp.where(animals.lost, entry(jnp.asarray(self.primary), animals.last), len(self.open))
        first = entry(jnp.asarray(self.primary), animals.first).astype(jnp.int32)
        return Walk((self._within(animals)[0] > 0).astype(jnp.int32), first, stop.astype(jnp.int32))

    def at_node(self, tables: Tables, animals: Animals, walk: Walk, profile: Array) -> Float[Array, " row"]:
        count, opening = self._within(animals)
        log_p = jnp.where(count > 0, entry(tables["within"], profile[None, :], opening), 0.0)
        again = entry(tables["again"], profile)
        if self.steady:
            log_p = jnp.sum(log_p + count.astype(self.dtype) * again.T, axis=0)
        else:
            log_p = jnp.sum(log_p, axis=0) + animals.sum_where_seen(again)
        if self.losses:
            log_p -= jnp.where(animals.lost, entry(tables["after"], profile, animals.last), 0.0)
        return log_p + super().at_node(tables, animals, walk, profile)

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        """[step, group]: each animal seen stands for those like it that were there and missed."""
        rates, log_weights = self.chain.rates_at(values)
        seen = -jnp.expm1(
            jnp.where(self.open[None, None], _log_missed(rates["p"][:, :, :, 0]), 0.0).sum(axis=-1)
        )
        mean = jnp.sum(jnp.exp(log_weights)[:, None, None] * seen, axis=0)
        odds = odds_of_missing(jnp.log(jnp.maximum(mean, 1e-30)))
        counts = jnp.zeros((len(self.group), len(self.open)), self.dtype)
        for animals, weight, profile in self.grouped(self.tables(values), right, key):
            counts = counts.at[profile].add(
                weight[:, None] * (self._within(animals)[0] > 0).T.astype(self.dtype)
            )
        sums = {"seen": counts, "missed": counts * odds, "missed_squares": counts * odds * odds}
        return super().record(values, right, key) | {name: x.T @ self.group for name, x in sums.items()}

    def _within(self, animals: Animals) -> tuple[Int[Array, "step row"], Int[Array, "step row"]]:
        """The number of detections in each period, and the occasion of the first."""
        count = opening = jnp.zeros((len(self.open), len(animals.first)), jnp.int32)
        for word in reversed(range(len(self.masks))):
            bits = jnp.bitwise_and(animals.seen[word][None, :], self.masks[word][:, None])
            lowest = jax.lax.population_count((bits & -bits) - 1).astype(jnp.int32)
            opening = jnp.where(bits != 0, 32 * word + lowest, opening)
            count += jax.lax.population_count(bits).astype(jnp.int32)
        return count, opening


def _log_missed(p: Array) -> Array:
    return jnp.where(p < 1, jnp.log1p(-jnp.where(p < 1, p, 0.0)), NEVER)
