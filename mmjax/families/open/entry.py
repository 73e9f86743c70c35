"""Open populations whose arrivals are modelled: what the lbjs and js families share."""

import abc
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.families.open.abundance import by_occasion
from mmjax.families.open.survival import Fates, Survival, never_seen_again, waiting
from mmjax.families.open.transients import NAME, ByOccasion, Transients, expected_transients
from mmjax.histories.assembly import Assembly
from mmjax.histories.density import HistoryDensity, Tables, entry
from mmjax.histories.hidden.assembly import STARTS
from mmjax.histories.hidden.redundancy import with_review
from mmjax.histories.simulation.lives import Lives, choose, open_lives
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.histories.words import Animals
from mmjax.models.density import Right
from mmjax.models.problem import Problem
from mmjax.models.simulator import Simulation, World
from mmjax.parameters.blocks import Values


class Flow(NamedTuple):
    """Who is there on each occasion, as shares of the whole super-population."""

    fates: Fates
    entries: ByOccasion  # residents that have just arrived
    waiting: ByOccasion  # residents that have not been caught before
    passing: ByOccasion | None  # transients

    def never_seen(self) -> tuple[Float[Array, " profile"], Float[Array, " profile"]]:
        """All animals that are never seen, and the residents among them."""
        miss = jnp.exp(self.fates.log_miss)
        residents = jnp.sum(self.entries * miss * never_seen_again(self.fates), (1, 2))
        if self.passing is None:
            return residents, residents
        return residents + jnp.sum(self.passing * miss, (1, 2)), residents

    def staying(self) -> Float[Array, "profile lost occasion"]:
        """The residents that would be seen then alone, if they were caught: released, and lost on capture."""
        released = self.waiting * never_seen_again(self.fates)
        return jnp.concatenate(jnp.broadcast_arrays(released, self.waiting), axis=1)

    def transience(self, animals: Animals, profile: Int[Array, " row"]) -> Float[Array, " row"]:
        """The probability that each animal is a transient."""
        assert self.passing is not None
        shares = _share(self.passing, self.passing + self.staying())
        found = entry(shares, profile, animals.lost.astype(jnp.int32), animals.first)
        return jnp.where(animals.detections == 1, found, 0.0)


class EntryDensity(HistoryDensity):
    """A history is its first capture, with probability kappa(t) / p*, and then as in Cormack-Jolly-Seber.

    An animal seen on occasion t alone may also be a transient, which adds T(t) p(t) / p*.
    """

    survival: Survival
    transients: Transients | None

    @property
    def effort(self) -> int:
        """For one profile. Arrival, first capture and transients each take about as much as survival."""
        return (3 + (self.transients is not None)) * self.survival.effort

    @property
    def state_names(self) -> tuple[str, ...]:
        return ("not yet arrived", "alive", *["transient"] * (self.transients is not None), "gone")

    @abc.abstractmethod
    def entries(self, values: Values, fates: Fates) -> ByOccasion:
        """The share of all residents that arrives just before each occasion."""

    def flow(self, values: Values) -> Flow:
        fates = self.survival.fates(values)
        entries, passing = self.entries(values, fates), None
        if self.transients is not None:
            # Were none ever caught, those waiting would be all the residents present.
            present = waiting(replace(fates, log_miss=jnp.zeros_like(fates.log_miss[:1])), entries)
            residents, passing = self.transients.beside(values, present)
            entries = entries * residents
        return Flow(fates, entries, waiting(fates, entries), passing)

    def first_capture(self, flow: Flow) -> tuple[Float[Array, "group occasion"], Float[Array, " group"]]:
        """The residents' log kappa, and log p*: the probability that an animal is seen at all."""
        log_p = flow.fates.log_p[:, 0]
        log_kappa = jnp.log(flow.waiting[:, 0] + jnp.finfo(self.dtype).tiny) + log_p
        caught = jnp.exp(log_kappa)
        if flow.passing is not None:
            caught += flow.passing[:, 0] * jnp.exp(log_p)
        return log_kappa, jnp.log(jnp.sum(jnp.where(self.survival.surveyed[None, :], caught, 0.0), axis=1))

    def tables(self, values: Values) -> Tables:
        flow = self.flow(values)
        log_kappa, log_seen = self.first_capture(flow)
        scale = (values.get("shares", 0.0) - log_seen)[:, None]
        tables = self.survival.tables(flow.fates) | {"first": log_kappa + scale}
        if flow.passing is None:
            return tables
        either = flow.staying()[:, : 1 + self.survival.losses] + flow.passing + jnp.finfo(self.dtype).tiny
        return tables | {"once": jnp.log(either) + flow.fates.log_p + scale[:, None]}

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Array:
        log_p = self.survival.look_up(tables, animals, profile)
        log_p += entry(tables["first"], profile, animals.first)
        if self.transients is None:
            return log_p
        once = entry(tables["once"], profile, animals.lost.astype(jnp.int32), animals.first)
        return jnp.where(animals.detections == 1, once, log_p)

    def record(self, values: Values, right: Right, key: Array) -> Values:
        fates, entries, uncaught, passing = self.flow(values)
        none = jnp.zeros((self.catalogue.groups, len(self.survival.surveyed)), self.dtype)
        first = released = last = once = once_released = none
        for animals, weight, group in self.grouped(self.tables(values), right, key):
            kept, single = jnp.where(animals.lost, 0.0, weight), animals.detections == 1
            first, last = first.at[group, animals.first].add(weight), last.at[group, animals.last].add(weight)
            released = released.at[group, animals.last].add(kept)
            once = once.at[group, animals.last].add(jnp.where(single, weight, 0.0))
            once_released = once_released.at[group, animals.last].add(jnp.where(single, kept, 0.0))
        arrays = {"entries": entries, "waiting": uncaught, "chi": never_seen_again(fates)}
        arrays |= {"survival": jnp.exp(fates.log_phi), "miss": jnp.exp(fates.log_miss)}
        counts = {"first": first, "last": last, "released": released}
        if passing is not None:
            arrays |= {"passing": passing}
            counts |= {"once_released": once_released, "once_lost": once - once_released}
        return values | counts | {name: array[:, 0] for name, array in arrays.items()}

    def state_shares(self, values: Values, animals: Animals) -> Float[Array, "row occasion state"]:
        """The states are those of `state_names`."""
        flow = self.flow(values)
        if not self.catalogue.mixture:
            return _states(flow, animals, animals.profile)
        groups = jnp.arange(self.catalogue.groups, dtype=jnp.int32)
        states = jax.vmap(lambda group: _states(flow, animals, jnp.full_like(animals.first, group)))(groups)
        posterior = jax.nn.softmax(self._by_group(self.tables(values), animals), axis=0)
        return jnp.sum(posterior[:, :, None, None] * states, axis=0)


def with_states(problem: Problem, parts: Assembly, density: EntryDensity) -> Problem:
    """With its table of states; and with transients, the checks of any model that has hidden ones."""
    problem = replace(problem, states=parts.state_table(density, density.state_names, parts.data.times))
    if density.transients is None:
        return problem
    return replace(with_review(problem, parts.data, parts.profiles), starts=STARTS)


def _states(flow: Flow, animals: Animals, profile: Int[Array, " row"]) -> Float[Array, "row occasion state"]:
    """A resident's stay reaches back from its first capture, and on from its last, one interval at a time."""
    phi, miss, chi = jnp.exp(flow.fates.log_phi), jnp.exp(flow.fates.log_miss), never_seen_again(flow.fates)
    back = entry(_share(flow.waiting[..., :-1] * miss[..., :-1] * phi, flow.waiting[..., 1:])[:, 0], profile)
    onward = entry(_share(phi * miss[..., 1:] * chi[..., 1:], chi[..., :-1])[:, 0], profile)
    occasions, first, last = (
        jnp.arange(miss.shape[-1])[None, :],
        animals.first[:, None],
        animals.last[:, None],
    )
    back = jnp.where(occasions[:, :-1] < first, back, 1.0)
    onward = jnp.where(occasions[:, :-1] >= last, jnp.where(animals.lost[:, None], 0.0, onward), 1.0)
    arrived = jax.lax.cumprod(jnp.pad(back, ((0, 0), (0, 1)), constant_values=1.0), axis=1, reverse=True)
    stayed = jax.lax.cumprod(jnp.pad(onward, ((0, 0), (1, 0)), constant_values=1.0), axis=1)
    if flow.passing is None:
        return jnp.stack([1 - arrived, arrived * stayed, 1 - stayed], axis=-1)
    never = jnp.zeros_like(arrived)
    resident = jnp.stack([1 - arrived, arrived * stayed, never, 1 - stayed], axis=-1)
    transient = jnp.stack([occasions < first, never > 0, occasions == first, occasions > first], axis=-1)
    chance = flow.transience(animals, profile)[:, None, None]
    return (1 - chance) * resident + jnp.where(transient, chance, 0.0)


def _share(part: Array, whole: Array) -> Array:
    return jnp.minimum(part / jnp.maximum(whole, jnp.finfo(whole.dtype).tiny), 1.0)


@dataclass(frozen=True)
class EntrySimulator(HistorySimulator):
    residents_only: bool = False  # whether `Lives.alive` leaves the transients out

    @abc.abstractmethod
    def entries(self, world: World) -> np.ndarray:
        """[profile, occasion]: in proportion to the residents that arrive just before each occasion."""

    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        entries, phi, p = self.entries(world), world.rates["phi"], world.rates["p"][profile]
        if NAME not in world.rates:
            return open_lives(rng, self.data, choose(rng, entries[profile]), phi[profile], p)
        passing = expected_transients(entries, phi**self.data.intervals, world.rates[NAME])
        transient, arrival = np.divmod(
            choose(rng, np.hstack([entries, passing])[profile]), self.data.occasions
        )
        resident = (transient == 0)[:, None]
        lives = open_lives(rng, self.data, arrival, phi[profile] * resident, p)
        return lives._replace(alive=lives.alive & resident) if self.residents_only else lives

    def simulate(self, rng: np.random.Generator, world: World) -> Simulation:
        if NAME not in world.rates:
            return super().simulate(rng, world)
        # A copy of the generator gives the same animals.
        alive = replace(self, residents_only=True)._population(deepcopy(rng), world)[3]
        counts = {"residents": alive.any(axis=1).sum()} | by_occasion(self.data, alive, "residents")
        found = super().simulate(rng, world)
        return replace(found, truth=found.truth | {name: float(x) for name, x in counts.items()})
