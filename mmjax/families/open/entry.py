"""Open populations whose arrivals are modelled: what the lbjs and js families share."""

import abc
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.data.histories.histories import Histories
from mmjax.families.open.survival import Fates, Survival, never_seen_again, waiting
from mmjax.formula.grid import number_label
from mmjax.histories.abundance import by_group, draw_counts
from mmjax.histories.catalogue import Animals
from mmjax.histories.density import HistoryDensity, Tables, entry
from mmjax.models.model import Record, Report, Right
from mmjax.parameters.blocks import Values


class EntryDensity(HistoryDensity):
    """A history is its first capture, with probability kappa(t) / p*, and then as in Cormack-Jolly-Seber."""

    survival: Survival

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


def never_seen(record: Record) -> np.ndarray:
    """[..., group, occasion]: the probability of arriving then and never being seen."""
    return np.broadcast_to(record["entries"] * record["miss"] * record["chi"], record["first"].shape)


def draw_never_seen(record: Record, rng: np.random.Generator) -> np.ndarray:
    """[..., group]. In all they are NegBin(n, p*), as in a closed population with the prior 1/N."""
    missed = never_seen(record).sum(axis=-1)
    seen = (record["waiting"] * (1 - record["miss"])).sum(axis=-1)
    counts = record["first"].sum(axis=-1)
    expected = rng.standard_gamma(counts.sum(axis=-1))[..., None] * np.exp(record.get("shares", 0.0))
    return draw_counts(rng, expected * missed / np.maximum(seen, 1e-300))


def report_abundance(
    data: Histories,
    labels: Sequence[str],
    record: Record,
    unseen: np.ndarray,
    rng: np.random.Generator | None,
) -> Report:
    """The super-population, and the animals alive on each occasion: drawn, or with no generator expected."""
    seen = record["first"].sum(axis=-1)
    alive = _alive(record, unseen, rng)
    found = by_group(seen + unseen, labels)
    if rng is not None:
        found = {"N": found["N"], "n": seen.sum(axis=-1)} | found
    return found | _by_occasion(data, alive)


def scatter_of_abundance(data: Histories, record: Record) -> Report:
    """The variance of the number alive on each occasion, given the data and the parameters.

    Every animal is alive then or not, independently of the others.
    """
    first, phi, miss, chi = (record[name] for name in ("first", "survival", "miss", "chi"))
    present, arrivals = record["waiting"], np.broadcast_to(never_seen(record), first.shape)
    back = _share(present[..., :-1] * miss[..., :-1] * phi, present[..., 1:])
    onward = _share(phi * miss[..., 1:] * chi[..., 1:], chi[..., :-1])

    def carried(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """For each occasion, the sum over earlier counts of the product of the chances since."""
        found = np.zeros(counts.shape)
        for t in range(chances.shape[-1]):
            found[..., t + 1] = (found[..., t] + counts[..., t]) * chances[..., t]
        return found

    variance = np.zeros(first.shape)
    for power, sign in ((1, 1), (2, -1)):
        variance += sign * carried(first[..., ::-1], back[..., ::-1] ** power)[..., ::-1]
        variance += sign * carried(record["released"], onward**power)
    shares = _share(arrivals, arrivals.sum(axis=-1, keepdims=True))
    hidden = shares + carried(shares, onward)
    return _by_occasion(data, np.maximum(variance + record["unseen"][..., None] * hidden * (1 - hidden), 0))


def _by_occasion(data: Histories, counts: np.ndarray) -> Report:
    return {f"N[{number_label(time)}]": counts[..., at].sum(axis=-1) for at, time in enumerate(data.times)}


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.clip(part / np.maximum(whole, 1e-300), 0, 1)


def _alive(record: Record, unseen: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """Those between their first and last captures, plus those not yet caught, plus those never caught again."""

    def some_of(count: np.ndarray, part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        share = _share(part, whole)
        return count * share if rng is None else rng.binomial(np.minimum(count, 1e18).astype(np.int64), share)

    first, last, phi, miss, chi = (record[name] for name in ("first", "last", "survival", "miss", "chi"))
    alive, occasions = first.cumsum(axis=-1) - last.cumsum(axis=-1) + last, first.shape[-1]
    present = record["waiting"]
    early = hidden = np.zeros(unseen.shape)
    for t in reversed(range(occasions - 1)):
        early = some_of(
            early + first[..., t + 1], present[..., t] * miss[..., t] * phi[..., t], present[..., t + 1]
        )
        alive[..., t] += early
    arrivals = never_seen(record)
    for t in range(occasions):
        new = some_of(unseen, arrivals[..., t], arrivals[..., t:].sum(axis=-1))
        hidden, unseen = hidden + new, unseen - new
        alive[..., t] += hidden
        if t + 1 < occasions:
            stays = phi[..., t] * miss[..., t + 1] * chi[..., t + 1]
            hidden = some_of(hidden + record["released"][..., t], stays, chi[..., t])
    return alive
