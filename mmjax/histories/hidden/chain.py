"""From the parameters to rates on each step, and from those to a model's matrices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.histories.hidden.forward import ratio
from mmjax.parameters import quadrature
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.shares import share_out
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static

Rates = dict[str, Array]
REACH = "log reach"  # among the rates, and no name that a model can give: see `Chain.thin`
INVERSES: dict[str, Callable[[Array], Array]] = {
    "logit": jax.nn.sigmoid,
    "probit": jax.scipy.special.ndtr,
    "cloglog": lambda eta: -jnp.expm1(-jnp.exp(jnp.minimum(eta, 4.0))),  # it is 1 to the last digit by then
    "log": jnp.exp,
}


@dataclass(frozen=True)
class Process:
    """A model, as programs know it.

    `function` takes the rates of one step by name. It gives the state at first capture, alone or with the event; the
    moves to the next step; and the events in each state, of which the first is not being seen.
    """

    function: Callable[..., Any]
    digest: str = ""  # of what a function of the user's computes, which may have changed since the last fit

    def __call__(self, rates: Mapping[str, Any]) -> Any:
        return self.function(**rates)


class Matrices(NamedTuple):
    """Each may have axes before these."""

    initial: Float[Array, "step state event"]  # a first capture's state and event, which is never 0
    transition: Float[Array, "step state state"]
    observation: Float[Array, "step state event"]


class RateTable(Node):
    """One rate. Its grid's columns are occasions, each with a cell for every level of its axes."""

    predictor: Predictor
    kind: Int[AnyArray, " column"]
    given: Float[AnyArray, "profile column"] | None  # fixed values, even 0 or 1; NaN elsewhere
    reference: Bool[AnyArray, "profile column"] | None  # among shares of a whole
    column: Int[AnyArray, "step *axes"]
    power: Float[AnyArray, " step"] | None  # the lengths of the intervals, for survival
    factor: Float[AnyArray, " step"] | None  # 0 where it cannot apply
    link: str = static()
    nodes: int = static()  # 0 without an individual effect
    effect: str = static()  # rates that have the same share their nodes, as do all those with `h2`

    def on_grid(self, values: Values) -> tuple[Float[Array, "node profile column"], Float[Array, " node"]]:
        """Its values, and each node's log weight."""
        eta = self.predictor(values)[None]
        log_weights = jnp.zeros(1, eta.dtype)
        if self.nodes:
            z, log_weights = quadrature.effects(values, self.predictor.name, self.nodes, self.link)
            eta = eta + z[:, None, None]
        if self.reference is not None:
            parts = eta[0][:, self.kind], self.given, self.reference
            wholes = (x.reshape(len(x), -1, self.column.shape[-1]) for x in parts if x is not None)
            found = share_out(*wholes, jnp)  # type: ignore[call-arg]
            return found.reshape(1, len(found), -1), log_weights
        found = INVERSES[self.link](eta)[..., self.kind]
        given = self.given
        return found if given is None else jnp.where(jnp.isnan(given)[None], found, given[None]), log_weights

    def by_step(
        self, on_grid: Float[Array, "node profile column"]
    ) -> Float[Array, "node profile step *axes"]:
        found = on_grid[..., self.column]

        def spread(x: Array) -> Array:
            return jnp.expand_dims(x, (0, 1, *range(3, found.ndim)))

        if self.power is not None:
            some = found > 1e-100
            found = jnp.where(some, jnp.where(some, found, 1.0) ** spread(self.power), 0.0)
        return found if self.factor is None else found * spread(self.factor)


class Chain(Node):
    rates: dict[str, RateTable]
    surveyed: Bool[AnyArray, " step"]
    process: Process = static()
    thinned: bool = static(default=False)  # some marks were not sampled on some occasions
    returning: str | None = static(
        default=None
    )  # the rate of detection, where that is a move to the next step

    @property
    def nodes(self) -> int:
        """At which the individual effects are summed out, all together."""
        return math.prod({table.effect: table.nodes for table in self.rates.values() if table.nodes}.values())

    def rates_at(self, values: Values) -> tuple[Rates, Float[Array, " node"]]:
        """[node, profile, step, ...], with 1 for an axis on which a rate does not vary; and the nodes' log weights."""
        found, log_weights, later = {}, jnp.zeros(self.nodes, next(iter(values.values())).dtype), self.nodes
        node: dict[str, Array] = {}  # of each effect
        for name, table in self.rates.items():
            on_grid, own = table.on_grid(values)
            found[name] = table.by_step(on_grid)
            if not table.nodes:
                continue
            if table.effect not in node:
                later //= table.nodes
                node[table.effect] = jnp.arange(self.nodes) // later % table.nodes
                log_weights += own[node[table.effect]]
            found[name] = found[name][node[table.effect]]
        return found, log_weights

    def thin(self, rates: Rates, log_reach: Float[Array, "profile step"]) -> Rates:
        """A sighting of any kind leaves a record only with the chance `reach`. Otherwise the animal is not seen."""
        if self.returning is None:
            return rates | {REACH: log_reach[None]}
        rate, ahead = rates[self.returning], jnp.exp(jnp.roll(log_reach, -1, axis=1))
        return rates | {self.returning: rate * jnp.expand_dims(ahead, (0, *range(3, rate.ndim)))}

    def matrices(self, rates: Rates) -> Matrices:
        """[node, profile, ...]"""
        shape = jnp.broadcast_shapes(*(x.shape[:3] for x in rates.values()))
        flat = {
            name: jnp.broadcast_to(x, shape + x.shape[3:]).reshape(-1, *x.shape[3:])
            for name, x in rates.items()
            if name != REACH
        }
        dtype = next(iter(flat.values())).dtype
        found = jax.vmap(lambda each: tuple(jnp.asarray(x, dtype) for x in self.process(each)))(flat)
        initial, transition, observation = (x.reshape(shape + x.shape[1:]) for x in found)
        unseen = (jnp.arange(observation.shape[-1]) == 0).astype(dtype)[None, None, None, None, :]
        if initial.ndim < observation.ndim:
            initial = initial[..., None] * _given_seen(observation * (1 - unseen))
        if REACH in rates:
            log_reach = rates[REACH][..., None, None]
            observation = observation * jnp.exp(log_reach) - unseen * jnp.expm1(log_reach)
        surveyed = jnp.asarray(self.surveyed)[None, None, :, None, None]
        return Matrices(initial, transition, jnp.where(surveyed, observation, unseen))


def _given_seen(seen: Float[Array, "node profile step state event"]) -> Array:
    """Animals may be released on a step with no chance of recapture. The other steps then stand in for it."""
    seen = jnp.where(seen.sum(axis=-1, keepdims=True) > 1e-30, seen, seen.sum(axis=2, keepdims=True))
    return ratio(seen, seen.sum(axis=-1, keepdims=True))


def with_transients(transition: Array, observation: Array, share: Array | None) -> tuple[Array, Array, Array]:
    """The matrices of a model with one kind of sighting, whose first state is that at first capture and whose last is
    death. If a `share` of the animals newly seen are transients, they have a further state, which leads to death.
    """
    states = len(transition)
    initial = jnp.zeros((states, 2), transition.dtype).at[0, 1].set(1)
    if share is None:
        return initial, transition, observation
    transition = jnp.pad(transition, (0, 1)).at[states, states - 1].set(1)
    return (
        jnp.vstack([(1 - share) * initial, share * initial[:1]]),
        transition,
        jnp.vstack([observation, observation[:1]]),
    )
