"""What passes between the host and the devices. On an accelerator this, more than arithmetic, is the cost."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax


@dataclass
class Traffic:
    visits: int = 0  # times that the host has stopped for results
    bytes: int = 0  # of those results
    seconds: float = 0.0  # inside compiled programs, summed over threads


_meters: list[Traffic] = []
_lock = threading.Lock()


@contextmanager
def metered() -> Iterator[Traffic]:
    """Count all the traffic of this process."""
    _meters.append(meter := Traffic())
    try:
        yield meter
    finally:
        _meters[:] = [each for each in _meters if each is not meter]


def fetch(tree: Any) -> Any:
    """Copy arrays to the host, in one visit."""
    with in_program():
        jax.block_until_ready(tree)
    found = jax.device_get(tree)
    for meter in _meters:
        with _lock:
            meter.visits += 1
            meter.bytes += sum(leaf.nbytes for leaf in jax.tree.leaves(found))
    return found


@contextmanager
def in_program() -> Iterator[None]:
    start = time.perf_counter()
    yield
    for meter in _meters:
        with _lock:
            meter.seconds += time.perf_counter() - start
