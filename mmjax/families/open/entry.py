"""Open populations whose arrivals are modelled: what the lbjs and js families share."""

import abc

import jax.numpy as jnp
from jaxtyping import Array, Float

from mmjax.families.open.survival import Fates, Survival, never_seen_again, waiting
from mmjax.histories.density import HistoryDensity, Tables, entry
from mmjax.histories.words import Animals
from mmjax.models.density import Right
from mmjax.parameters.blocks import Values


class EntryDensity(HistoryDensity):
    """A history is its first capture, with probability kappa(t) / p*, and then as in Cormack-Jolly-Seber."""

    survival: Survival

    @property
    def effort(self) -> int:
        """For one profile. Arrival and first capture each take about as much as survival."""
        return 3 * self.survival.effort

    @abc.abstractmethod
    def entries(self, values: Values, fates: Fates) -> Float[Array, "group 1 occasion"]:
        """The share of the super-population that arrives just before each occasion."""

    def first_capture(
        self, values: Values
    ) -> tuple[Fates, Float[Array, "group occasion"], Float[Array, " group"]]:
        """log kappa, and log p*: the probability of being seen at all."""
        fates = self.survival.fates(values)
        present = waiting(fates, self.entries(values, fates))[:, 0] + jnp.finfo(self.dtype).tiny
        log_kappa = jnp.log(present) + fates.log_p[:, 0]
        seen = jnp.sum(jnp.where(self.survival.surveyed[None, :], jnp.exp(log_kappa), 0.0), axis=1)
        return fates, log_kappa, jnp.log(seen)

    def tables(self, values: Values) -> Tables:
        fates, log_kappa, log_seen = self.first_capture(values)
        first = log_kappa + (values.get("shares", 0.0) - log_seen)[:, None]
        return self.survival.tables(fates) | {"first": first}

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Array:
        return self.survival.look_up(tables, animals, profile) + entry(
            tables["first"], profile, animals.first
        )

    def record(self, values: Values, right: Right, key: Array) -> Values:
        fates = self.survival.fates(values)
        entries = self.entries(values, fates)
        first = released = last = jnp.zeros((self.catalogue.groups, len(self.survival.surveyed)), self.dtype)
        for animals, weight, group in self.grouped(self.tables(values), right, key):
            first, last = first.at[group, animals.first].add(weight), last.at[group, animals.last].add(weight)
            released = released.at[group, animals.last].add(jnp.where(animals.lost, 0.0, weight))
        arrays = {"entries": entries, "waiting": waiting(fates, entries), "chi": never_seen_again(fates)}
        arrays |= {"survival": jnp.exp(fates.log_phi), "miss": jnp.exp(fates.log_miss)}
        counts = {"first": first, "last": last, "released": released}
        return values | counts | {name: array[:, 0] for name, array in arrays.items()}
