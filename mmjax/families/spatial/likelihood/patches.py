"""The likelihood of a history given its centre, on patches: one block of cells for one profile of animals.

Under `h2` each class has patches of its own, so the sum over an animal's patches is also the sum over its class.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt

from mmjax.families.spatial.hazard import Hazard, log_excess, log_odds
from mmjax.models.rows import IMPOSSIBLE
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor, log_probabilities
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
    counts: UInt[AnyArray, "patch member event"]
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

    def log_histories(self, members: Members, share: float = 1.0) -> Float[Array, "patch member cell"]:
        """The log of the expected number of animals with each one's history.

        That is the log odds of the history against an empty one, plus `log_missed`, of which this takes a share.
        """
        found = (
            product(members.counts, self.events)
            + (share * self.log_missed).astype(self.events.dtype)[:, None, :]
        )
        if members.extra is not None:
            found -= product(members.extra, self.hazards)
        if members.caught is not None and self.rounds is not None:
            found += product(members.caught, self.rounds)
        return found

    def log_weights(self, members: Members) -> Float[Array, "patch member"]:
        """The same, summed over the cells."""
        logs = self.log_histories(members)
        top = jax.lax.stop_gradient(logs.max(axis=2))
        return (top + jnp.log(jnp.sum(jnp.exp(logs - top[:, :, None]), axis=2))).astype(self.log_mass.dtype)


class Patches(Node):
    hazard: Hazard
    binary: bool = static()  # a station records only whether it saw an animal on an occasion
    # Arrays over the cells are in single precision, and only their sums in the program's.
    rough: bool = static()
    link: str = static()  # of the peak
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
    h2: Int[AnyArray, " patch"] | None  # the class, from 0

    def field(self, values: Values) -> Field:
        hazard, sources, events, blend = self.hazard, self.sources, self.events, self.blend
        eta, steepness = _kinds(self.peak, values), jnp.exp(-hazard.power * _kinds(self.sigma, values))
        log_peak = _log_rate(eta, self.link)
        peaks = summed(blend.share * _of(jnp.exp(log_peak), blend.kind), blend.source, len(blend.share))
        fine = jnp.float32 if self.rough else log_peak.dtype

        def over_cells(values: Array) -> Array:
            return values.astype(fine)[:, :, None]

        falls = [x.gap.astype(fine) * over_cells(_of(steepness, x.sigma)) for x in (sources, events)]
        hazards = hazard.of(over_cells(take(peaks, sources.peak)), falls[0])
        logs = hazard.log_of(over_cells(_of(log_peak, events.peak)), falls[1])
        logs += over_cells(jnp.log(events.effort))
        log_mass = jnp.asarray(self.log_area)
        if self.density is not None:
            log_mass += _of(self.density(values)[0], self.habitat)
        if "shares" in values:
            log_mass += take(values["shares"], self.profile)[:, None]
        if self.h2 is not None:
            log_mass += take(values["pmix"], self.h2)[:, None]
        return Field(
            log_mass,
            product(sources.effort[:, None, :], hazards)[:, 0].astype(log_mass.dtype),
            hazards,
            log_odds(logs) if self.binary else logs,
            None if self.rounds is None else log_excess(product(self.rounds, hazards)),
        )


def _kinds(predictor: Predictor, values: Values) -> Float[Array, " kind"]:
    """With `h2`, those of class 2 follow those of class 1."""
    eta, shift = predictor(values)[0], values.get(f"h2_{predictor.name}")
    return eta if shift is None else jnp.concatenate([eta, eta + shift])


def _log_rate(eta: Array, link: str) -> Array:
    if link == "log":
        return eta
    return -jax.nn.softplus(-eta) if link == "logit" else log_probabilities(eta, link)[0]


def _of(values: Float[Array, " kind"], kinds: AnyArray) -> Array:
    return jnp.broadcast_to(values[0], kinds.shape) if len(values) == 1 else take(values, kinds)


def product(a: AnyArray, b: Array) -> Array:
    return jnp.matmul(a.astype(b.dtype), b, precision="highest")


def greatest(logs: Array, unit: AnyArray, size: int) -> Float[Array, " unit"]:
    lowest = jnp.full(size, IMPOSSIBLE, logs.dtype)
    return lowest.at[unit].max(
        jax.lax.stop_gradient(logs), mode="promise_in_bounds", wrap_negative_indices=False
    )


def summed(values: Array, unit: AnyArray, size: int) -> Float[Array, " unit"]:
    return (
        jnp.zeros(size, values.dtype)
        .at[unit]
        .add(values, mode="promise_in_bounds", wrap_negative_indices=False)
    )


def log_totals(logs: Array, unit: AnyArray, size: int) -> Float[Array, " unit"]:
    """The log of each unit's sum over its patches."""
    top = greatest(logs, unit, size)
    return log_or_impossible(summed(jnp.exp(logs - take(top, unit)), unit, size), top)


def log_or_impossible(total: Array, shift: Array) -> Array:
    some = total > jnp.finfo(total.dtype).tiny
    return jnp.where(some, jnp.log(jnp.where(some, total, 1.0)) + shift, IMPOSSIBLE)
