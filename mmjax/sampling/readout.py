"""What leaves the device after a call: a tally in warm-up, and afterwards only the draws that will be kept.

The chains themselves stay where they are, until something on the host asks for them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from mmjax.models.problem import Problem
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.compilation import compile_for
from mmjax.runtime.traffic import fetch, in_program
from mmjax.sampling.program import Draw, unpacked
from mmjax.sampling.warmup import tally

STATS = ("acceptance", "log_density")  # of each draw, which are kept beside its record
_LOOKED_AT = 256  # chains, at most


@jax.tree_util.register_static
@dataclass(frozen=True)
class Wanted:
    """Rows of a trace."""

    watch: tally.Watch | None = None
    draws: int = 0
    states: tuple[int, int, int] | None = None  # start, stop and step
    parts: tuple[str, ...] = ("position", "right")  # of those states
    spacing: int = 1  # of the chains whose states are wanted


class Seats(NamedTuple):
    """What `condense` needs to know of a data set."""

    moving: AnyArray  # [size]: whether a coordinate does
    paired_below: AnyArray | None  # [slot]: the right entries that make a pair there
    left_slots: AnyArray | None = None  # only these leave the device, if they are given


Condenser = Callable[[Draw, Seats, np.ndarray], Draw]


class Result(NamedTuple):
    """Of a call, for one data set. Arrays of draws are [draw, chain, ...]."""

    reading: tally.Reading | None
    draws: Draw | None
    states: Draw | None  # `position`, and with a matching `partners`
    look: Callable[
        [str], np.ndarray
    ]  # those or another part of the trace, of some chains, at the price of a visit


@dataclass
class Tiled:
    """An array [chain, ...] that lies on the devices, in tiles [1, chain, ...] of which the last may be padded."""

    tiles: list[Any]
    chains: int
    fetched: np.ndarray | None = None


def on_host(*arrays: Any) -> list[Any]:
    """These arrays, whether `Tiled` or not, in at most one visit."""
    away = [each for each in arrays if isinstance(each, Tiled) and each.fetched is None]
    for each, tiles in zip(away, fetch([each.tiles for each in away]) if away else ()):
        whole = np.concatenate(tiles, axis=1)[0, : each.chains]
        each.fetched = unpacked(whole) if whole.dtype.kind == "u" else whole
    return [each.fetched if isinstance(each, Tiled) else each for each in arrays]


def seats_of(problem: Problem, batched: bool) -> Seats:
    moving = np.array([each.active for each in problem.layout.coordinates] + [True] * bool(problem.matching))
    if (matching := problem.matching) is None:
        return Seats(moving, None)
    return Seats(moving, matching.paired_below, None if batched else matching.left_slots)


def condense(trace: Draw, seats: Seats, real: AnyArray, wanted: Wanted) -> Draw:
    """For NumPy and for JAX. `real` [chain] is False for padding; the rest has an axis of data sets."""
    found: Draw = {}
    if wanted.watch:
        found["tally"] = tally.take(trace, seats.moving, seats.paired_below, real, wanted.watch)
    if wanted.draws:
        stats = {name: trace[name][: wanted.draws].astype(np.float32) for name in STATS}
        found["draws"] = stats | {"record": {name: x[: wanted.draws] for name, x in trace["record"].items()}}
    if wanted.states:
        parts = [name for name in wanted.parts if trace[name] is not None]
        found["states"] = {name: trace[name][slice(*wanted.states), :, :: wanted.spacing] for name in parts}
        if "right" in parts and seats.left_slots is not None:
            found["states"]["right"] = found["states"]["right"][..., seats.left_slots[0]]
    return found


def condenser(
    trace: Draw, seats: Seats, wanted: Wanted, dtype: str, device: Any, in_place: bool
) -> Condenser:
    """`condense`, for traces of this shape. Its result is left to be fetched."""
    if wanted == Wanted():
        return lambda *_: {}
    if in_place and device.platform == "cpu":

        def with_numpy(trace: Draw, seats: Seats, real: np.ndarray) -> Draw:
            with in_program():
                jax.block_until_ready(trace)
            with np.errstate(invalid="ignore", over="ignore"):  # a chain may start anywhere
                return condense(jax.tree.map(np.asarray, trace), seats, real, wanted)

        return with_numpy
    real = np.ones(trace["acceptance"].shape[2], bool)
    program = compile_for(condense, trace, seats, real, wanted, dtype=dtype, device=device)
    return lambda *arguments: program.launch(*arguments, wanted)


def with_partners(states: Draw, problem: Problem, seats: Seats) -> Draw:
    """Fetched states, in the host's terms."""
    if "right" not in states:
        return states
    assert problem.matching is not None
    convert = problem.matching.partners if seats.left_slots is None else problem.matching.as_partners
    return {name: x for name, x in states.items() if name != "right"} | {"partners": convert(states["right"])}


def looking_for(name: str, draws: int, chains: int) -> Wanted:
    """For `Result.look`."""
    part = "right" if name == "partners" else name
    return Wanted(states=(0, draws, 1), parts=(part,), spacing=math.ceil(chains / _LOOKED_AT))
