"""How many chains run, and how many at once, from the device and its memory.

A core is filled by a few dozen small chains, and pays for every iteration of each. An accelerator needs thousands,
and pays for the length of their sequence. No size that bears on the draws depends on the number of cores.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from mmjax.models.problem import Problem
from mmjax.runtime.arrays import power_of_two
from mmjax.sampling.settings import TARGET_ESS, Settings

MANY_CHAINS = 256  # from here on they stand in superchains, and may be short
SUPERCHAINS = 16  # nested R-hat then passes from an ESS of about 1,500
MOST_DRAWS = 256  # a chain, from one call of a program
_FEWEST_DRAWS = 16  # that a trace has room for; warm-up can judge no fewer

_ESS_EACH = 200  # twice what a long chain must hold for R-hat to fall under 1.01
_LEAST_CHAINS = 4  # R-hat needs some
_MOST_CHAINS = {"cpu": 128, "gpu": 4096}
# In slots, over all the chains of one call: what fills the vectors of a few cores, or an accelerator.
_FULL = {"cpu": 2**13, "gpu": 2**21}
_LEAST_SLOTS = 64  # what a chain counts as, for the work on its parameters
_NUMBERS_A_SLOT = 16  # of a likelihood's `breadth`
_BROAD = 2**15  # numbers, with which one chain fills a core's cache, and a second beside it slows both
_TILE = 64  # chains at a time on a core, of many; more would leave its cache
_MOST_LANES = {"cpu": 16, "gpu": 1024}  # data sets at a time; a slow one holds up as many

_CPU_BYTES = 512_000_000  # what counts as the memory of a device that states none
_WORKING_SHARE = 1 / 4  # of it: for a trace, and again for a program's own arrays
_SHORT_SHARE = 1 / 16  # for the trace of many chains, which need few draws each
_WORKING_BYTES = 64  # that a program needs for each slot of each chain


class Regime(NamedTuple):
    """What sets one way of running apart from another."""

    fixed: bool  # inner loops have fixed lengths, as an accelerator needs
    batched: bool
    many: bool  # the chains stand in superchains
    room: int  # draws that a trace holds

    @property
    def in_place(self) -> bool:
        """Whether NumPy condenses a trace where it lies. For one small fit, a program would not repay its compiling."""
        return not (self.fixed or self.batched or self.many)


def completed(settings: Settings, problem: Problem, batched: bool) -> tuple[str, int]:
    """The kind of device to tune for, and the number of chains."""
    tuned_for = settings.tuned_for or ("cpu" if jax.default_backend() == "cpu" else "gpu")
    if settings.chains:
        return tuned_for, settings.chains
    slots = _size(problem)
    # A batch fills the device with data sets, and a fixed number of draws is meant for a few chains.
    if tuned_for == "gpu" and not batched and not settings.draws:
        wanted = min(_FULL["gpu"] // slots, _MOST_CHAINS["gpu"], _affordable(problem))
    else:
        target = TARGET_ESS if settings.draws else settings.target_ess
        wanted = min(target // _ESS_EACH, _FULL["cpu"] // slots, _MOST_CHAINS["cpu"])
    return tuned_for, max(power_of_two(wanted), _LEAST_CHAINS)


def regime_of(problem: Problem, settings: Settings, batched: bool, superchains: int) -> Regime:
    assert settings.chains
    share = _SHORT_SHARE if superchains else _WORKING_SHARE
    room = power_of_two(share * _memory() / (settings.chains * draw_bytes(problem)))
    room = min(max(room, _FEWEST_DRAWS), MOST_DRAWS)
    return Regime(settings.tuned_for == "gpu", batched, superchains > 0, room)


def tile_width(problem: Problem, regime: Regime, chains: int, workers: int) -> int:
    """The chains of one run that a program takes at a time."""
    width = (
        min(math.ceil(chains / workers), _affordable(problem)) if regime.fixed or not regime.many else _TILE
    )
    if problem.breadth > _BROAD and not regime.fixed:
        return 1
    return math.ceil(chains / math.ceil(chains / width))


def count_lanes(problem: Problem, regime: Regime, chains: int) -> int:
    """The most data sets like this one that a program takes at a time."""
    kind, traced = "gpu" if regime.fixed else "cpu", regime.room * draw_bytes(problem)
    fill = _FULL[kind] // _size(problem)
    room = min(fill, _affordable(problem), _WORKING_SHARE * _memory() / traced)
    return min(power_of_two(room / chains), _MOST_LANES[kind])


def draw_bytes(problem: Problem) -> int:
    """About what one draw of one chain takes in a trace: its matching, position, secant and record."""
    slots = _slots(problem)
    return slots * np.min_scalar_type(-slots).itemsize + 8 * (8 + 5 * len(problem.layout.coordinates))


def _slots(problem: Problem) -> int:
    return problem.matching.size if problem.matching else 0


def _size(problem: Problem) -> int:
    """How much of a device one chain fills, in slots."""
    return max(_slots(problem), _LEAST_SLOTS, problem.breadth // _NUMBERS_A_SLOT)


def _affordable(problem: Problem) -> int:
    """Chains at a time."""
    each = _WORKING_BYTES * (
        _slots(problem) + max(problem.effort, problem.breadth)
    ) + _FEWEST_DRAWS * draw_bytes(problem)
    return max(int(_WORKING_SHARE * _memory() / each), 1)


@cache
def _memory() -> int:
    """Of one device, in bytes."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _CPU_BYTES)
