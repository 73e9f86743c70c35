"""What happens to an animal in an open population. Every open family is built from these recursions."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.histories.density import Tables
from mmjax.histories.readings import unpacked
from mmjax.histories.words import Animals
from mmjax.parameters import quadrature
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor, log_probabilities, thin
from mmjax.runtime.arrays import AnyArray, entry
from mmjax.runtime.trees import Node, static

REACH = "log_reach"  # among the values, where a detection may leave no record
_BY_NODE = ("slope", "start", "end", "span", "first", "once")  # the tables that are [profile, node, ...]
_FEW_PROFILES = 8  # up to these, a matrix product over all of them is faster than looking up each animal's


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
        return summed(self.at_nodes(nodes_last(tables), animals, profile))

    @staticmethod
    def at_nodes(tables: Tables, animals: Animals, profile: Array) -> Float[Array, "row *node"]:
        """The log probability of each history together with each node, from `nodes_last`."""
        lost = animals.lost.astype(jnp.int32)
        log_p = _slopes_where_seen(tables["slope"], animals, profile)
        log_p += entry(tables["start"], profile, animals.first) + entry(
            tables["end"], profile, lost, animals.last
        )
        if "span" in tables:
            log_p += entry(tables["span"], profile, lost, animals.first, animals.last)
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


def nodes_last(tables: Tables) -> Tables:
    """So that an animal's entries for all nodes lie side by side. A single node has no axis."""
    own = {name: tables[name] for name in _BY_NODE if name in tables}
    single = own["start"].shape[1] == 1
    return {name: table[:, 0] if single else jnp.moveaxis(table, 1, -1) for name, table in own.items()}


def summed(logs: Float[Array, "row *node"]) -> Float[Array, " row"]:
    return logs if logs.ndim == 1 else jax.nn.logsumexp(logs, axis=1)


def _slopes_where_seen(
    slope: Float[Array, "profile occasion *node"], animals: Animals, profile: Array
) -> Array:
    profiles, occasions = slope.shape[:2]
    if occasions == 1:
        return entry(slope[:, 0], profile) * jnp.expand_dims(
            animals.detections.astype(slope.dtype), range(1, slope.ndim - 1)
        )
    if slope.ndim == 2:
        return animals.sum_where_seen(entry(slope, profile))
    if profiles > _FEW_PROFILES:
        return animals.sum_where_seen(jnp.moveaxis(entry(slope, profile), 2, 0)).T
    seen = unpacked(animals.seen, occasions).T.astype(slope.dtype)[:, None, :]
    if profiles > 1:
        seen = seen * jax.nn.one_hot(profile, profiles, dtype=slope.dtype)[:, :, None]
    return jnp.tensordot(seen, slope, precision="highest")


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
