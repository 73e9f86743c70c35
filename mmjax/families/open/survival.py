"""What happens to an animal in an open population. Every open family is built from these recursions."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.histories.density import Tables, entry
from mmjax.histories.words import Animals
from mmjax.parameters import quadrature
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor, log_probabilities, thin
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static

REACH = "log_reach"  # among the values, where a detection may leave no record
_BY_NODE = ("slope", "start", "end", "span", "first", "once")  # the tables that are [profile, node, ...]


class Probability(Node):
    """phi or p on every occasion."""

    predictor: Predictor
    kind: Int[AnyArray, " occasion"]
    link: str = static()
    nodes: int = static()  # 0 without an individual effect

    def logs(self, values: Values) -> tuple[Array, Array, Float[Array, " node"]]:
        """The logs of it and of its complement, [profile, node, kind], and each node's log weight."""
        eta = self.predictor(values)[:, None, :]
        if not self.nodes:
            return *log_probabilities(eta, self.link), jnp.zeros(1, eta.dtype)
        z, log_weights = quadrature.effects(values, self.predictor.name, self.nodes, self.link)
        return *log_probabilities(eta + z[None, :, None], self.link), log_weights

    def spread(self, by_kind: Array) -> Array:
        if by_kind.shape[-1] == 1:
            return jnp.broadcast_to(by_kind, (*by_kind.shape[:-1], len(self.kind)))
        return by_kind[..., self.kind]


class Fates(Node):
    """Arrays are [profile, node, occasion]. Survival runs from each occasion to the next."""

    log_phi: Array
    die: Array  # 1 - phi
    phi_weights: Array
    log_p: Array  # of leaving a record
    log_miss: Array  # 0 where there was no survey
    slope: Array  # log p - log(1 - p); one value serves all occasions if it is constant
    log_p_weights: Array


class Survival(Node):
    """A history is looked up at each node of the effect on p. An effect on phi is summed out before that, unless
    both are `tied` to the animal's one class: phi then has the same nodes as p.
    """

    phi: Probability
    p: Probability
    surveyed: Bool[AnyArray, " occasion"]
    intervals: Float[AnyArray, " interval"] | None  # None if all are 1
    losses: bool = static()  # some animals were not released
    tied: bool = static()

    @property
    def effort(self) -> int:
        return len(self.surveyed) * (2 + self.phi.nodes // 2) * max(self.p.nodes, 1)

    def fates(self, values: Values) -> Fates:
        log_phi, log_die, log_phi_weights = self.phi.logs(values)
        log_p, log_miss, log_p_weights = self.p.logs(values)
        log_phi, die = self.phi.spread(log_phi), self.phi.spread(jnp.exp(log_die))
        if self.intervals is not None:
            log_phi = log_phi * self.intervals[None, None, :]
            die = -jnp.expm1(log_phi)
        if REACH in values:
            log_p, log_miss = thin(self.p.spread(log_p), self.p.spread(log_miss), values[REACH][:, None, :])
        spread = (lambda by_occasion: by_occasion) if REACH in values else self.p.spread
        slope = log_p - log_miss
        return Fates(
            log_phi=log_phi,
            die=die,
            phi_weights=jnp.exp(log_phi_weights),
            log_p=spread(log_p),
            log_miss=jnp.where(self.surveyed[None, None, :], spread(log_miss), 0.0),
            slope=slope if slope.shape[-1] == 1 else spread(slope),
            log_p_weights=log_p_weights,
        )

    def tables(self, fates: Fates) -> Tables:
        """The Cormack-Jolly-Seber probability of a history after its first capture f, with last capture l:

        prod(phi from f to l) * prod(1 - p after f, to l) * prod(p / (1 - p) where seen after f) * chi(l).
        Products are differences of running sums, so the log is start[f] + end[l] + the slopes where seen.
        """
        spanned = self.phi.nodes and not self.tied
        steps = fates.log_miss[..., 1:] + (0.0 if spanned else fates.log_phi)
        passed = jnp.pad(jnp.cumsum(steps, axis=-1), ((0, 0), (0, 0), (1, 0)))
        tables = {"slope": fates.slope, "start": fates.log_p_weights[None, :, None] - passed - fates.slope}
        if spanned:
            return tables | {"end": passed[:, :, None, :], "span": self._spans(fates)}
        ends = [passed + _log(never_seen_again(fates)), passed]
        return tables | {"end": jnp.stack(ends[: 1 + self.losses], axis=2)}

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Float[Array, " row"]:
        return summed(at_nodes(partial(self.at_node, animals, profile), tables))

    @staticmethod
    def at_node(animals: Animals, profile: Array, node: Tables) -> Float[Array, " row"]:
        """The log probability of each history together with one node, from that node's tables."""
        lost, slope = animals.lost.astype(jnp.int32), entry(node["slope"], profile)
        seen = slope[:, 0] * animals.detections.astype(slope.dtype)
        log_p = seen if slope.shape[1] == 1 else animals.sum_where_seen(slope)
        log_p += entry(node["start"], profile, animals.first) + entry(
            node["end"], profile, lost, animals.last
        )
        if "span" in node:
            log_p += entry(node["span"], profile, lost, animals.first, animals.last)
        return log_p

    def _spans(self, fates: Fates) -> Float[Array, "profile node lost first last"]:
        """The log of prod(phi from first to last) * chi(last), with the effect on phi summed out."""
        phi, die, miss = jnp.broadcast_arrays(
            jnp.exp(fates.log_phi)[:, None], fates.die[:, None], jnp.exp(fates.log_miss)[:, :, None, 1:]
        )
        chi = _recur(jnp.ones_like(phi[..., 0]), phi * miss, die, reverse=True)
        ends = jnp.stack([chi, jnp.ones_like(chi)][: 1 + self.losses], axis=2)
        ends = ends * fates.phi_weights[None, None, None, :, None]
        occasions = jnp.arange(chi.shape[-1])

        def earlier(row: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            first, survival = step
            row = jnp.where(
                (occasions > first)[None, None, None, None], row * survival[:, :, None, :, None], ends
            )
            return row, row.sum(axis=3)

        steps = (occasions[:-1], jnp.moveaxis(phi, -1, 0))
        spans = jax.lax.scan(earlier, ends, steps, reverse=True)[1]
        return _log(jnp.moveaxis(jnp.concatenate([spans, ends.sum(axis=3)[None]]), 0, 3))


def at_nodes(function: Callable[[Tables], Array], tables: Tables) -> Float[Array, "node row"]:
    own = {name: tables[name] for name in _BY_NODE if name in tables}
    if own["start"].shape[1] == 1:
        return function({name: table[:, 0] for name, table in own.items()})[None]
    return jax.vmap(function, 1)(own)


def summed(logs: Float[Array, "node row"]) -> Float[Array, " row"]:
    return logs[0] if len(logs) == 1 else jax.nn.logsumexp(logs, axis=0)


def never_seen_again(fates: Fates) -> Array:
    """chi(t) = 1 - phi(t) + phi(t) (1 - p(t + 1)) chi(t + 1), with chi(T) = 1."""
    unseen = jnp.exp(fates.log_phi + fates.log_miss[..., 1:])
    return _recur(
        jnp.ones_like(unseen[..., 0]), unseen, jnp.broadcast_to(fates.die, unseen.shape), reverse=True
    )


def waiting(fates: Fates, entries: Float[Array, "profile 1 occasion"]) -> Array:
    """Those present and not yet caught: u(t + 1) = u(t) (1 - p(t)) phi(t) + entries(t + 1)."""
    unseen, arrivals = jnp.broadcast_arrays(
        jnp.exp(fates.log_phi + fates.log_miss[..., :-1]), entries[..., 1:]
    )
    return _recur(jnp.broadcast_to(entries[..., 0], unseen.shape[:-1]), unseen, arrivals, reverse=False)


def _recur(start: Array, factors: Array, terms: Array, reverse: bool) -> Array:
    """All values of x -> factor * x + term along the last axis, with the start at its own end."""

    def step(x: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return (pair[0] * x + pair[1],) * 2

    pairs = (jnp.moveaxis(factors, -1, 0), jnp.moveaxis(terms, -1, 0))
    rest = jnp.moveaxis(jax.lax.scan(step, start, pairs, reverse=reverse)[1], 0, -1)
    return jnp.concatenate([rest, start[..., None]] if reverse else [start[..., None], rest], axis=-1)


def _log(probability: Array) -> Array:
    return jnp.log(probability + jnp.finfo(probability.dtype).tiny)
