"""Driving one run on all cores or devices."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from mmjax.sampling.drivers.threads import workers
from mmjax.sampling.drivers.tiling import Tiling
from mmjax.sampling.readout import on_host
from mmjax.sampling.run import Run

STAGES = ("compile", "warmup", "sampling")


def drive(
    run: Run, after_each: Callable[[Run], None], seconds: dict[str, float], devices: list[Any] | None = None
) -> None:
    """Run until the run stops itself. The time spent in each stage is added to `seconds`.

    After warm-up, the host takes in the draws of one call while the devices work on the next.
    """
    with closing(Tiling(run, devices or workers())) as tiling:
        ahead = None
        while not run.stopped_by:
            stage, start, compiling = (
                "sampling" if run.warmed else "warmup",
                time.perf_counter(),
                tiling.compiling,
            )
            request, wanted, tiles = ahead or tiling.launch(*run.next_call())
            done = [tile.result() for tile in tiles]
            run.move(request, *tiling.chains_after(done))
            if run.foreseeable and run.kernel.interlude:  # too short to hide the host's work behind
                interlude, _, tiles = tiling.launch(*run.next_call())
                run.move(interlude, *tiling.chains_after([tile.result() for tile in tiles]))
            ahead = tiling.launch(*run.next_call()) if run.foreseeable else None
            run.absorb(request, wanted, tiling.result(request, wanted, done))
            del tiles, done  # and with them the traces
            if run.due:
                run.check()
            seconds["compile"] += tiling.compiling - compiling
            seconds[stage] += time.perf_counter() - start - (tiling.compiling - compiling)
            after_each(run)
    run.position, run.right = on_host(run.position, run.right)
