"""Driving one run, or many tasks, on all cores or devices."""

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Any, TypeVar

import jax

from mmjax.runtime.cores import count_cores
from mmjax.sampling.readout import on_host
from mmjax.sampling.run import Run
from mmjax.sampling.tiling import Tiling

STAGES = ("compile", "warmup", "sampling")
Task = TypeVar("Task")
Result = TypeVar("Result")


def on_one_cpu() -> bool:
    """Whether JAX has a single device here, whose cores are ours to share out."""
    devices = jax.local_devices()
    return len(devices) == 1 and devices[0].platform == "cpu"


def workers() -> list[Any]:
    """One entry for each thread to keep busy. A loop over vmapped chains uses a single core."""
    return jax.local_devices() * (count_cores() if on_one_cpu() else 1)


def in_parallel(
    work: Callable[[Task, Any, Callable[[], None]], Result],
    tasks: Iterable[Task],
    places: list[Any] | None = None,
) -> Generator[tuple[Task, Result], None, None]:
    """Call work(task, device, stop) on every core or device, or in other `places`, and yield the results as they come.

    Work should call `stop` now and then: it raises once the caller has gone, as after Ctrl-C.
    """
    devices, gone = places or workers(), threading.Event()
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        free.put(device)

    def stop() -> None:
        if gone.is_set():
            raise CancelledError

    def call(task: Task) -> tuple[Task, Result]:
        device = free.get()
        try:
            return task, work(task, device, stop)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(len(devices))
    try:
        for future in as_completed(pool.submit(call, task) for task in tasks):
            yield future.result()
    finally:
        gone.set()
        pool.shutdown(cancel_futures=True)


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
            ahead = tiling.launch(*run.next_call()) if run.foreseeable else None
            run.absorb(request, wanted, tiling.result(request, wanted, done))
            del tiles, done  # and with them the traces
            if run.due:
                run.check()
            seconds["compile"] += tiling.compiling - compiling
            seconds[stage] += time.perf_counter() - start - (tiling.compiling - compiling)
            after_each(run)
    run.position, run.right = on_host(run.position, run.right)
