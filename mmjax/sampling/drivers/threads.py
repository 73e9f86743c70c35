"""Keeping every core or device at work."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

import jax

from mmjax.runtime.cores import count_cores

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
