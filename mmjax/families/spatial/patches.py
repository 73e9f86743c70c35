"""The likelihood of a history given its centre, on patches: one block of cells for one profile of animals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mmjax.families.spatial.hazard import Hazard, log_excess, log_odds
from mmjax.models.rows import IMPOSSIBLE
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor
from mmjax.runtime.arrays import AnyArray, take
from mmjax.runtime.trees import Node, static


class Points(Node):
    """Sources or events (see `ledger`)."""

    gap: Float[AnyArray, "patch point cell"]
    sigma: Int[AnyArray, "patch point"]  # kinds
    peak: Int[AnyArray, "patch point"]  # an event's kind, or a source's number
    effort: Float[AnyArray, "patch point"]


class Blend(Node):
    """Each source's peak is a weighted mean over kinds."""

    source: Int[AnyArray, " term"]
    kind: Int[AnyArray, " term"]
    share: Float[AnyArray, " term"]


class Members(Node):
    """The units whose centres may lie in each patch, with their `Accounts`."""

    unit: Int[AnyArray, "patch member"]
    counts: Float[AnyArray, "patch member event"]
    extra: Float[AnyArray, "patch member source"] | None
    caught: Float[AnyArray, "patch member round"] | None


class Field(NamedTuple):
    """What the parameters make of the patches."""

    log_mass: Float[Array, "patch cell"]  # the centres that are expected
    exposure: Float[Array, "patch cell"]  # the summed hazard of an animal that is never seen
    hazards: Float[Array, "patch source cell"]
    events: Float[Array, "patch event cell"]
    rounds: Float[Array, "patch round cell"] | None

    @property
    def log_missed(self) -> Float[Array, "patch cell"]:
        return self.log_mass - self.exposure

    def log_gains(self, members: Members) -> Float[Array, "patch member cell"]:
        """The log odds of each member's history against an empty one."""
        found = product(members.counts, self.events)
        if members.extra is not None:
            found -= product(members.extra, self.hazards)
        if members.caught is not None and self.rounds is not None:
            found += product(members.caught, self.rounds)
        return found

    def log_weights(self, members: Members) -> Float[Array, "patch member"]:
        """The log of the expected number of animals in the patch with each member's history."""
        logs = self.log_gains(members) + self.log_missed[:, None, :]
        top = jax.lax.stop_gradient(logs.max(axis=2))
        return top + jnp.log(jnp.sum(jnp.exp(logs - top[:, :, None]), axis=2))


class Patches(Node):
    hazard: Hazard
    binary: bool = static()  # a station records only whether it saw an animal on an occasion
    peak: Predictor
    sigma: Predictor
    density: Predictor | None  # None under the conditional likelihood
    blend: Blend
    sources: Points
    events: Points
    rounds: Float[AnyArray, "patch round source"] | None
    log_area: Float[AnyArray, "patch cell"]
    habitat: Int[AnyArray, "patch cell"]  # the kinds of density
    profile: Int[AnyArray, " patch"]

    def field(self, values: Values) -> Field:
        hazard, sources, events, blend = self.hazard, self.sources, self.events, self.blend
        log_peak, steepness = self.peak(values)[0], jnp.exp(-hazard.power * self.sigma(values)[0])
        log_peak = -jax.nn.softplus(-log_peak) if hazard.probability else log_peak
        peaks = jnp.zeros_like(blend.share).at[blend.source].add(blend.share * _of(jnp.exp(log_peak), blend.kind))
        falls = [points.gap * _of(steepness, points.sigma)[:, :, None] for points in (sources, events)]
        hazards = hazard.of(take(peaks, sources.peak)[:, :, None], falls[0])
        logs = hazard.log_of(_of(log_peak, events.peak)[:, :, None], falls[1]) + jnp.log(events.effort)[:, :, None]
        log_mass = jnp.asarray(self.log_area)
        if self.density is not None:
            log_mass += _of(self.density(values)[0], self.habitat)
        if "shares" in values:
            log_mass += take(values["shares"], self.profile)[:, None]
        return Field(
            log_mass,
            product(sources.effort[:, None, :], hazards)[:, 0],
            hazards,
            log_odds(logs) if self.binary else logs,
            None if self.rounds is None else log_excess(product(self.rounds, hazards)),
        )


def _of(values: Float[Array, " kind"], kinds: AnyArray) -> Array:
    return jnp.broadcast_to(values[0], kinds.shape) if len(values) == 1 else take(values, kinds)


def product(a: AnyArray, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def greatest(logs: Array, unit: AnyArray, size: int) -> Float[Array, " unit"]:
    return jnp.full(size, IMPOSSIBLE, logs.dtype).at[unit].max(jax.lax.stop_gradient(logs))


def log_totals(logs: Array, unit: AnyArray, size: int) -> Float[Array, " unit"]:
    """The log of each unit's sum over its patches."""
    top = greatest(logs, unit, size)
    return log_or_impossible(jnp.zeros_like(top).at[unit].add(jnp.exp(logs - take(top, unit))), top)


def log_or_impossible(total: Array, shift: Array) -> Array:
    some = total > jnp.finfo(total.dtype).tiny
    return jnp.where(some, jnp.log(jnp.where(some, total, 1.0)) + shift, IMPOSSIBLE)
