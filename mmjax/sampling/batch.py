"""Running many data sets on one core or device, stacked so that `vmap` takes several at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from mmjax.errors import InputError
from mmjax.runtime.compilation import compile_for, signature
from mmjax.sampling.driver import STAGES, workers
from mmjax.sampling.program import MOST_DRAWS, Call
from mmjax.sampling.run import Run
from mmjax.sampling.storage import DRAW_BYTES

MEMORY_MB = 1000  # for the chunks in hand, on all local devices together
LARGEST_CHUNK = 512  # a chunk's slowest runs leave lanes idle, and the larger it is the less that counts
_WIDEST = 128  # lanes
# In slots: a few chains fill a core, and an accelerator needs thousands.
_ROOM_ON_CPU, _ROOM_ELSEWHERE = 4096, 2**17
_LEAST_SLOTS = 128  # what a chain counts as, for the work on its parameters
# For the memory of a run, with room for the copies that checks and summaries make.
_DRAWS_PER_ESS = 5
_BYTES_EACH = 24  # of a reported value
_COPIES = 4  # of the density, and of a position in a trace


def chunk_size(run: Run, datasets: int, memory_mb: float, shares: int | None = None) -> int:
    """How many data sets like this one a worker takes at a time."""
    settings, shares = run.settings, shares or len(workers())
    draws = run.chains * settings.draws if settings.draws else _DRAWS_PER_ESS * settings.target_ess
    quantities = 8 + 4 * run.position.shape[1]  # a guess, as nothing has been reported yet
    kept = min(_BYTES_EACH * draws * quantities, DRAW_BYTES)
    fixed = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(run.problem.density))
    traced = MOST_DRAWS * (_COPIES * run.position.nbytes + (0 if run.right is None else run.right.nbytes))
    affordable = memory_mb * 1e6 // (shares * (kept + _COPIES * fixed + traced))
    rounds = math.ceil(datasets / shares / max(min(affordable, LARGEST_CHUNK), 1))
    return math.ceil(datasets / shares / rounds) if datasets else 1  # all workers finish together


@dataclass
class Batch:
    """Runs whose next calls have one shape and one request wait in one queue, and go together.

    What a run is stacked with has no bearing on its draws, beyond rounding.
    """

    device: Any
    stop: Callable[[], None]  # raises when the work is no longer wanted
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    _queues: dict[Any, list[tuple[int, Call]]] = field(default_factory=dict)
    _shapes: dict[Any, int] = field(default_factory=dict)
    _flat: dict[tuple[int, Any], tuple[int, list[Any], Any]] = field(default_factory=dict)

    def drive(self, runs: Sequence[Run]) -> Iterator[tuple[int, InputError | None]]:
        """Yield the number of each run as it ends, with the error that ended it, if one did."""
        for number, run in enumerate(runs):
            self._enqueue(number, run)
        while self._queues:
            self.stop()
            # Full queues go first. Otherwise the runs that are furthest behind may catch up with others.
            key = min(
                self._queues,
                key=lambda key: (
                    len(self._queues[key]) < key[0],
                    int(self._queues[key][0][1].shared.iteration),
                ),
            )
            taken, self._queues[key] = self._queues[key][: key[0]], self._queues[key][key[0] :]
            if not self._queues[key]:
                del self._queues[key]
            trace = self._execute(taken + taken[-1:] * (key[0] - len(taken)), runs[taken[0][0]])
            for lane, (number, call) in enumerate(taken):
                try:
                    runs[number].absorb(
                        call.request, jax.tree.map(itemgetter((slice(call.request.draws), lane)), trace)
                    )
                except InputError as error:
                    yield number, error
                    continue
                if runs[number].stopped_by:
                    yield number, None
                else:
                    self._enqueue(number, runs[number])
        self._flat.clear()

    def _enqueue(self, number: int, run: Run) -> None:
        call = run.next_call()
        if (number, call.variant) not in self._flat:
            shape = self._shapes.setdefault(
                (call.program, signature((call.fixed, call.chains, call.shared))), len(self._shapes)
            )
            self._flat[number, call.variant] = shape, *jax.tree.flatten(call.fixed)
        room = _ROOM_ON_CPU if self.device.platform == "cpu" else _ROOM_ELSEWHERE
        width = room // (run.chains * max(_LEAST_SLOTS, 0 if run.right is None else run.right.shape[1]))
        key = min(max(width, 1), _WIDEST), self._flat[number, call.variant][0], call.request
        self._queues.setdefault(key, []).append((number, call))

    def _execute(self, lanes: list[tuple[int, Call]], run: Run) -> dict[str, Any]:
        start, first = time.perf_counter(), lanes[0][1]
        flat = [self._flat[number, first.variant] for number, _ in lanes]
        fixed = jax.tree.unflatten(flat[0][2], map(np.array, zip(*(leaves for _, leaves, _ in flat))))
        rest = jax.tree.map(lambda *x: np.array(x), *((call.chains, call.shared) for _, call in lanes))
        program = compile_for(
            first.program, fixed, *rest, first.request, dtype=run.settings.dtype, device=self.device
        )
        compiled = time.perf_counter()
        trace = program(fixed, *rest, first.request)
        self.seconds["compile"] += compiled - start
        self.seconds["sampling" if run.warmed else "warmup"] += time.perf_counter() - compiled
        return trace
