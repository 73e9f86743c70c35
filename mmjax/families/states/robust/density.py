"""The robust design's density: a chain over the primary periods, and a closed model within each.

The chain's chance of detection is p*, that of being seen at all in a period. Each period in which an animal was seen
then adds the probability of its detections there, given that there was one.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from mmjax.families.states.robust.patterns import bits_of, over_periods, patterns_of, within_periods
from mmjax.histories.abundance import odds_of_missing
from mmjax.histories.density import Tables
from mmjax.histories.hidden.chain import Matrices, Rates, with_transients
from mmjax.histories.hidden.density import HiddenDensity
from mmjax.histories.hidden.forward import NEVER, Walk, log_of
from mmjax.histories.words import Animals
from mmjax.models.density import Right
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray, entry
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
    initial, moves, events = with_transients(
        jnp.array(transition, seen.dtype), jnp.array(observation, seen.dtype), transients
    )
    return initial * seen, moves, events


class RobustDensity(HiddenDensity):
    """The chain's rate p has, for each step, a row for first captures and one for recaptures."""

    masks: tuple[UInt32[AnyArray, " step"], ...]  # the bits of each period's occasions, in each word
    primary: Int[AnyArray, " occasion"]
    place: Int[AnyArray, " occasion"]  # in the flattened [step, secondary]
    open: Bool[AnyArray, "step secondary"]  # there was a survey
    group: Float[AnyArray, "profile group"]  # 1 for the profile's own
    steady: bool = static()  # recapture is alike on all the occasions of a period
    losses: bool = static()
    sizes: tuple[int, ...] = static()  # of the periods, if their `patterns` are to be tabulated

    @property
    def linear(self) -> bool:
        return super().linear or (bool(self.sizes) and self.chain.nodes == 1)

    def thin(self, rates: Rates, log_reach: Float[Array, "profile occasion"]) -> Rates:
        occasions = self.chain.rates["p"].column[:, :1]
        return rates | {"p": rates["p"] * jnp.exp(log_reach)[None][..., occasions]}

    def tables(self, values: Values) -> Tables:
        if not self.sizes:
            return super().tables(values)
        rates, log_weights = self.rates_at(values)
        logs = jnp.stack([log_of(rates["p"]), self._log_missed(rates["p"])], axis=3)
        log_missed = logs[:, :, :, 1, 0].sum(axis=-1)
        seen, first = -jnp.expm1(log_missed), bits_of(len(self.sizes)).argmax(axis=0)
        opening = -jnp.maximum(log_of(jnp.sum(jnp.exp(log_weights)[:, None, None] * seen, axis=0)), -300.0)
        opening += 0.0 if self.cohort is None else values["cohorts"][self.cohort]
        between = over_periods(self._between(rates, log_missed)) + opening[None, :, first]
        within = within_periods(logs, seen).reshape(*seen.shape[:2], -1)
        return {"between": between + log_weights[:, None, None], "within": within}

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Array:
        if not self.sizes:
            return super().look_up(tables, animals, profile)
        between, within = (jnp.moveaxis(tables[name], 0, -1) for name in ("between", "within"))
        patterns = patterns_of(animals.seen, self.sizes)
        periods = sum((each > 0).astype(jnp.int32) << t for t, each in enumerate(patterns))
        found = entry(between, profile, jnp.asarray(periods))
        for t, each in enumerate(patterns):
            found += entry(within, profile, each + (t << max(self.sizes)))
        return found[:, 0] if self.chain.nodes == 1 else jax.nn.logsumexp(found, axis=1)

    def matrices(self, rates: Rates) -> tuple[Matrices, Tables]:
        """A period's detections are its first, as if there were no other, and the odds of each one `again`."""
        log_p, log_c = jnp.moveaxis(log_of(rates["p"]), 3, 0)
        log_miss, log_spare = jnp.moveaxis(self._log_missed(rates["p"]), 3, 0)
        before, total = log_miss.cumsum(axis=-1) - log_miss, log_miss.sum(axis=-1)
        after = log_spare.sum(axis=-1, keepdims=True) - log_spare.cumsum(axis=-1)
        again = log_c - _log_complement(rates["p"][:, :, :, 1])
        opening = before + log_p + after - again - log_of(-jnp.expm1(total))[..., None]
        within = {"within": opening, "again": again} | ({"after": after} if self.losses else {})
        tables = {name: x.reshape(*x.shape[:2], -1)[..., self.place] for name, x in within.items()}
        return self._between(rates, total), tables | ({"again": again[..., -1]} if self.steady else {})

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
        rates, log_weights = self.rates_at(values)
        seen = -jnp.expm1(self._log_missed(rates["p"])[:, :, :, 0].sum(axis=-1))
        mean = jnp.sum(jnp.exp(log_weights)[:, None, None] * seen, axis=0)
        odds = odds_of_missing(jnp.log(jnp.maximum(mean, 1e-30)))
        counts = jnp.zeros((len(self.group), len(self.open)), self.dtype)
        for animals, weight, profile in self.grouped(
            self.all_tables(values) if self.catalogue.mixture else {}, right, key
        ):
            own = jnp.where(self._within(animals)[0] > 0, weight[None, :], 0.0)
            counts = counts.at[profile].add(own.T) if len(counts) > 1 else counts + own.sum(axis=1)[None, :]
        sums = {"seen": counts, "missed": counts * odds, "missed_squares": counts * odds * odds}
        totals = {name: jnp.sum(x[:, :, None] * self.group[:, None, :], axis=0) for name, x in sums.items()}
        return super().record(values, right, key) | totals

    def state_shares(self, values: Values, animals: Animals) -> Array:
        return HiddenDensity.state_shares(replace(self, sizes=()), values, animals)

    def _between(self, rates: Rates, log_missed: Float[Array, "node profile step"]) -> Matrices:
        others = {name: x for name, x in rates.items() if name != "p"}
        return self.chain.matrices(others | {"seen": -jnp.expm1(log_missed), "missed": jnp.exp(log_missed)})

    def _log_missed(self, p: Float[Array, "node profile step 2 secondary"]) -> Array:
        """0 where there was no survey."""
        return jnp.where(self.open[None, None, :, None, :], _log_complement(p), 0.0)

    def _within(self, animals: Animals) -> tuple[Int[Array, "step row"], Int[Array, "step row"]]:
        """The number of detections in each period, and the occasion of the first."""
        count = opening = jnp.zeros((len(self.open), len(animals.first)), jnp.int32)
        for word in reversed(range(len(self.masks))):
            bits = jnp.bitwise_and(animals.seen[word][None, :], self.masks[word][:, None])
            lowest = jax.lax.population_count((bits & -bits) - 1).astype(jnp.int32)
            opening = jnp.where(bits != 0, 32 * word + lowest, opening)
            count += jax.lax.population_count(bits).astype(jnp.int32)
        return count, opening


def _log_complement(p: Array) -> Array:
    return jnp.where(p < 1, jnp.log1p(-jnp.where(p < 1, p, 0.0)), NEVER)
