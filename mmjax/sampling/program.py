"""What the sampling programs share: their arguments, and the loop that fills a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Integer, PRNGKeyArray, UInt32

from mmjax.runtime.arrays import AnyArray
from mmjax.sampling.moves.randomness import to_key

Draw = dict[str, Any]
Length = int | Int[Array, ""]  # of an inner loop: fixed, or known only when the program runs
_RECORD = 3  # the stream of an iteration's key that is left for its record


class Chains(NamedTuple):
    position: Float[AnyArray, "*chain size"]  # with a matching, logit psi comes last
    right: Integer[AnyArray, "*chain slot"] | None  # between calls it is `packed`
    key: UInt32[AnyArray, "*chain 2"]
    step_size: Float[AnyArray, "*chain"]


class Shared(NamedTuple):
    """What the chains of one data set have in common."""

    tuning: Any  # what warm-up has learnt
    key: UInt32[AnyArray, "2"]
    iteration: Int[AnyArray, ""]  # all randomness is a function of a key and the iteration
    guide: Any = None  # for cycles, where the matching needs them
    units: Any = None  # of the coordinates, for sweeps
    bank: Any = None  # for exchanges, where the matching needs them


class Request(NamedTuple):
    """Passed as numbers, so that a change compiles nothing."""

    draws: int
    thin: int
    leapfrogs: int
    sweeps: int


@jax.tree_util.register_static
@dataclass(frozen=True)
class Build:
    """What is compiled into a program."""

    room: int  # draws that its trace holds
    # Leapfrogs and sweeps. On an accelerator, each pass of a loop of unknown length is a visit to the host.
    fixed: tuple[int, int] | None = None

    def lengths(self, request: Request) -> tuple[Length, Length]:
        return self.fixed or (request.leapfrogs, request.sweeps)


class Call(NamedTuple):
    """A program and its arguments, for one data set.

    The program takes `fixed`, `chains` and `shared` with a first axis of data sets. It returns the positions and
    arrangements to go on from, and a trace [draw, data set, chain, ...] whose first `request.draws` are filled.
    """

    program: Callable[..., tuple[Draw, Draw]]
    fixed: Any  # the same in every call of this program
    chains: Chains
    shared: Shared
    request: Request
    build: Build

    @property
    def variant(self) -> tuple[Any, bool, Build]:
        """The calls of one run that are equal in this have one shape."""
        return self.program, self.shared.guide is None, self.build


def packed(right: AnyArray | None) -> AnyArray | None:
    """Arrangements [..., slot] in the smallest type. It is unsigned, as programs take all other integers in 32 bits."""
    return None if right is None else right.astype(np.min_scalar_type(right.shape[-1]))


def unpacked(right: AnyArray | None) -> AnyArray | None:
    return None if right is None else right.astype(np.int32)


def repeat(times: Length, body: Callable[[Array, Any], Any], state: Any) -> Any:
    """state = body(number, state), from number 0."""
    if isinstance(times, int):
        numbers = jnp.arange(times, dtype=jnp.int32)
        return jax.lax.scan(lambda state, number: (body(number, state), None), state, numbers)[0]
    return jax.lax.fori_loop(jnp.zeros_like(times), times, body, state)


def key_at(words: UInt32[Array, "2"], shared: Shared, count: Array) -> PRNGKeyArray:
    return jax.random.fold_in(to_key(words), shared.iteration + count)


def trace(
    step: Callable[[Any, Chains, Shared, Draw, Array], Draw],
    extras: Callable[[Chains], Draw],
    density: Any,
    arguments: tuple[Any, Chains, Shared],
    request: Request,
    build: Build,
    start: int = 0,
) -> tuple[Draw, Draw]:
    """Take step(fixed, chain, shared, last draw, count) for every chain of every data set.

    A draw holds a position, an arrangement, an acceptance, a log density, and whatever `extras` opens it with.
    """
    fixed, chains, shared = arguments
    chains = chains._replace(right=unpacked(chains.right))

    def move(count: Array, draw: Draw) -> Draw:
        return _over_chains(step)(fixed, chains, shared, draw, count)

    @jax.jit  # so that Python goes through it once, for its shapes and for the loop
    def traced(count: Array, draw: Draw) -> Draw:
        return _over_chains(_traced)(density, chains, shared, draw, count)

    def write(at: Array, new: Draw, kept: Draw) -> Draw:
        return jax.tree.map(
            lambda x, old: jax.lax.dynamic_update_index_in_dim(old, x, at, 0, allow_negative_indices=False),
            new,
            kept,
        )

    def one_iteration(count: Array, carry: tuple[Draw, Draw]) -> tuple[Draw, Draw]:
        draw, at = move(count, carry[0]), jax.lax.div(jnp.maximum(count, 0), request.thin)
        return draw, write(at, traced(count, draw), carry[1])

    def one_draw(at: Array, carry: tuple[Draw, Draw]) -> tuple[Draw, Draw]:
        end = (at + 1) * request.thin
        draw = jax.lax.fori_loop(jnp.where(at > 0, end - request.thin, start), end, move, carry[0])
        return draw, write(at, traced(end - 1, draw), carry[1])

    zero = jnp.zeros_like(chains.step_size)
    opening = {"position": chains.position, "right": chains.right, "acceptance": zero, "log_density": zero}
    opening |= extras(chains)
    shapes = jax.eval_shape(traced, jnp.int32(0), opening)
    carry = opening, jax.tree.map(lambda x: jnp.zeros((build.room, *x.shape), x.dtype), shapes)
    if build.fixed:  # one flat loop, at the price of recording draws that the next iteration writes over
        last, filled = jax.lax.fori_loop(jnp.int32(start), request.draws * request.thin, one_iteration, carry)
    else:
        last, filled = repeat(jnp.asarray(request.draws), one_draw, carry)
    return {"position": last["position"], "right": packed(last["right"])}, filled


def _over_chains(function: Callable[..., Draw]) -> Callable[..., Draw]:
    return jax.vmap(jax.vmap(function, (None, 0, None, 0, None)), (0, 0, 0, 0, None))


def _traced(density: Any, chain: Chains, shared: Shared, draw: Draw, count: Array) -> Draw:
    """A draw with its record, and its arrangement in the smallest type."""
    right, key = draw["right"], jax.random.fold_in(key_at(chain.key, shared, count), _RECORD)
    record = density.record(density.parameters.unpack(draw["position"])[0], right, key)
    small = None if right is None else right.astype(np.min_scalar_type(-len(right)))
    return draw | {"right": small, "record": record}
