"""Spreading the chains of one run over cores and devices."""

import math
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from mmjax.runtime.compilation import compile_for
from mmjax.runtime.cores import count_cores
from mmjax.sampling.program import Call
from mmjax.sampling.run import Run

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
    """Run until the run stops itself. The time spent in each stage is added to `seconds`."""
    devices = devices or workers()
    chains, dtype = run.chains, run.settings.dtype
    width = math.ceil(chains / len(devices))
    # The last block is filled up with copies of the last chain, so that all blocks share a program.
    blocks = [np.minimum(np.arange(start, start + width), chains - 1) for start in range(0, chains, width)]

    devices = devices[: len(blocks)]
    ready: dict[tuple[Any, Any], tuple[Any, Any]] = {}

    def arguments(call: Call, block: np.ndarray) -> tuple[Any, ...]:
        return jax.tree.map(lambda x: x[None, block], call.chains), _alone(call.shared), call.request

    def prepare(call: Call, device: Any) -> None:
        fixed = _alone(call.fixed)
        program = compile_for(call.program, fixed, *arguments(call, blocks[0]), dtype=dtype, device=device)
        ready[call.variant, device] = program, program.place(fixed)

    def execute(call: Call, block: np.ndarray, device: Any) -> dict[str, Any]:
        program, placed = ready[call.variant, device]
        return jax.tree.map(lambda x: x[: call.request.draws, 0], program(placed, *arguments(call, block)))

    pool = ThreadPoolExecutor(len(blocks))
    try:
        while not run.stopped_by:
            stage, call, start = "sampling" if run.warmed else "warmup", run.next_call(), time.perf_counter()
            list(
                pool.map(
                    partial(prepare, call), {each for each in devices if (call.variant, each) not in ready}
                )
            )
            compiled = time.perf_counter()
            traces = list(pool.map(partial(execute, call), blocks, devices))
            run.absorb(call.request, jax.tree.map(lambda *x: np.concatenate(x, axis=1)[:, :chains], *traces))
            seconds["compile"] += compiled - start
            seconds[stage] += time.perf_counter() - compiled
            after_each(run)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _alone(tree: Any) -> Any:
    """As a batch of one data set."""
    return jax.tree.map(lambda x: np.asarray(x)[None], tree)
