"""Running many data sets on one core or device, stacked so that `vmap` takes several at a time."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mmjax.errors import InputError
from mmjax.runtime.arrays import power_of_two
from mmjax.runtime.compilation import Program, compile_for, signature
from mmjax.runtime.traffic import fetch
from mmjax.sampling import readout
from mmjax.sampling.drivers.single import STAGES
from mmjax.sampling.pacing import COMPILING
from mmjax.sampling.program import Call, Draw, unpacked
from mmjax.sampling.readout import Result, Seats, Wanted
from mmjax.sampling.run import Run
from mmjax.sampling.sizing import count_lanes
from mmjax.sampling.storage import diagnose_together
from mmjax.sampling.warmup import tally

_FEWEST_LANES = 8  # fewer data sets still take that many, and so share a program with more
_FEW = 4  # a data set run alone costs a core about as much as this many lanes
_TURNS = 16  # data sets for each lane of a core, so that few lanes idle while the slowest runs finish


class _Constants(NamedTuple):
    """What stays the same in all of a run's calls to one program."""

    shape: int  # equal for runs that can share it
    lanes: int
    leaves: list[Any]  # of the fixed arguments and the seats
    structure: Any


class _Lane(NamedTuple):
    number: int
    run: Run
    call: Call
    constants: _Constants


@dataclass
class Batch:
    """Runs whose next calls have one shape and one request wait in one queue, and go together.

    So do the readings of their tallies, and their checks. What a run is stacked with has no bearing on its draws,
    beyond rounding.
    """

    device: Any
    stop: Callable[[], None]  # raises when the work is no longer wanted
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    _queues: dict[tuple[int, int, Any, Wanted], list[_Lane]] = field(default_factory=dict)
    _shapes: dict[Any, int] = field(default_factory=dict)
    _constants: dict[tuple[int, Any], _Constants] = field(default_factory=dict)
    _programs: dict[Any, tuple[Program, readout.Condenser]] = field(default_factory=dict)
    _idled: dict[int, float] = field(default_factory=dict)  # work, for each shape that has run at full width
    _most_lanes: int = 1

    def drive(self, runs: Sequence[Run]) -> Iterator[tuple[int, InputError | None]]:
        """Yield the number of each run as it ends, with the error that ended it, if one did."""
        share = 1 if runs and runs[0].kernel.regime.fixed else _TURNS
        self._most_lanes = max(power_of_two(len(runs) / share), _FEWEST_LANES)
        for number, run in enumerate(runs):
            self._enqueue(number, run)
        while self._queues:
            self.stop()
            # Full queues go first. Otherwise the runs that are furthest behind may catch up with others.
            key, queue = min(
                self._queues.items(), key=lambda item: (len(item[1]) < item[0][0], item[1][0].run.iteration)
            )
            width, wanted = self._width(queue, key[0]), key[3]
            lanes, queue[:] = queue[:width], queue[width:]
            if not queue:
                del self._queues[key]
            going = []
            for lane, result in zip(lanes, self._execute(lanes, width, wanted)):
                try:
                    lane.run.absorb(lane.call.request, wanted, result)
                    going.append(lane)
                except InputError as error:
                    yield lane.number, error
            _check([lane.run for lane in going if lane.run.due])
            for lane in going:
                if lane.run.stopped_by:
                    yield lane.number, None
                else:
                    self._enqueue(lane.number, lane.run)
        self._constants.clear()

    def _enqueue(self, number: int, run: Run) -> None:
        call, wanted = run.next_call()
        if (constants := self._constants.get((number, call.variant))) is None:
            leaves, structure = jax.tree.flatten((call.fixed, readout.seats_of(run.problem, batched=True)))
            shape = call.variant, structure, signature((leaves, call.chains, call.shared))
            lanes = min(count_lanes(run.problem, run.kernel.regime, run.chains), self._most_lanes)
            constants = _Constants(
                self._shapes.setdefault(shape, len(self._shapes)), lanes, leaves, structure
            )
            self._constants[number, call.variant] = constants
        key = constants.lanes, constants.shape, call.request, wanted
        self._queues.setdefault(key, []).append(_Lane(number, run, call, constants))

    def _width(self, queue: list[_Lane], full: int) -> int:
        """A core takes a short queue one by one, unless compiling for that would cost more than idle lanes have."""
        _, run, call, constants = queue[0]
        if _FEW * len(queue) > full or run.kernel.regime.fixed:
            self._idled.setdefault(constants.shape, 0.0)
            return full
        if constants.shape not in self._idled:
            return 1
        work = run.chains * call.request.draws * call.request.thin * run.kernel.cost
        self._idled[constants.shape] += (full - _FEW * len(queue)) * work
        return 1 if self._idled[constants.shape] > COMPILING else full

    def _execute(self, lanes: list[_Lane], width: int, wanted: Wanted) -> list[Result]:
        """Move the runs of some lanes. Copies of the last fill the rest of the width."""
        start, (_, run, call, constants) = time.perf_counter(), lanes[0]
        padded, dtype = lanes + lanes[-1:] * (width - len(lanes)), run.settings.dtype
        stage = "sampling" if run.warmed else "warmup"
        fixed, seats = jax.tree.unflatten(
            constants.structure, map(np.array, zip(*(lane.constants.leaves for lane in padded)))
        )
        chains, shared = _stacked([x.call.chains for x in padded]), _stacked([x.call.shared for x in padded])
        arguments = fixed, chains, shared, call.request, call.build
        stacked = time.perf_counter()
        if (key := (constants.shape, width, wanted, dtype)) not in self._programs:
            program = compile_for(call.program, *arguments, dtype=dtype, device=self.device)
            condense = readout.condenser(program.shapes[1], seats, wanted, dtype, self.device, in_place=False)
            self._programs[key] = program, condense
        program, condense = self._programs[key]
        compiling, real = time.perf_counter() - stacked, np.ones(run.chains, bool)
        last, trace = program.launch(*arguments)
        last, found = fetch((last, condense(trace, seats, real)))
        for at, lane in enumerate(lanes):
            right = None if last["right"] is None else unpacked(last["right"][at])
            lane.run.move(call.request, last["position"][at].copy(), right)
        looked: dict[str, Draw] = {}

        def look(at: int, name: str) -> np.ndarray:
            if name not in looked:
                some = readout.looking_for(name, call.request.draws, run.chains)
                looked[name] = fetch(
                    readout.condenser(trace, seats, some, dtype, self.device, False)(trace, seats, real)
                )
            return _states(looked[name], at, lanes[at].run, seats)[name]

        readings: Sequence[tally.Reading | None] = [None] * width
        if wanted.watch:
            readings = tally.read(found["tally"], seats.moving, call.request.draws, run.kernel.regime.many)
        self.seconds["compile"] += compiling
        self.seconds[stage] += time.perf_counter() - start - compiling
        return [
            Result(
                readings[at],
                _of_lane(found["draws"], at) if wanted.draws else None,
                _states(found, at, lane.run, seats) if wanted.states else None,
                partial(look, at),
            )
            for at, lane in enumerate(lanes)
        ]


def _check(due: list[Run]) -> None:
    for nested in {run.nested for run in due}:
        diagnose_together([run.kept for run in due if run.nested == nested], nested)
    for run in due:
        run.check()


def _stacked(values: Sequence[Any]) -> Any:
    """Arrays, or named tuples of them to any depth. JAX's own walk over each would take longer."""
    if isinstance(values[0], tuple):
        return type(values[0])(*map(_stacked, zip(*values)))
    return None if values[0] is None else np.array(values)


def _of_lane(draws: Draw, at: int) -> Draw:
    return {name: _of_lane(x, at) if isinstance(x, dict) else x[:, at] for name, x in draws.items()}


def _states(found: Draw, at: int, run: Run, seats: Seats) -> Draw:
    return readout.with_partners(_of_lane(found["states"], at), run.problem, seats)
