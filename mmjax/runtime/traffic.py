"""What passes between the host and the devices. On an accelerator this, more than arithmetic, is the cost."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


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
    leaves, structure = jax.tree.flatten(tree)
    on_device = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    with in_program():
        for leaf in on_device:
            leaf.copy_to_host_async()
        for leaf in on_device:
            leaf.block_until_ready()
    found = [np.asarray(leaf) for leaf in leaves]
    for meter in _meters:
        with _lock:
            meter.visits += 1
            meter.bytes += sum(leaf.nbytes for leaf in found)
    return jax.tree.unflatten(structure, found)


@contextmanager
def in_program() -> Iterator[None]:
    start = time.perf_counter()
    yield
    for meter in _meters:
        with _lock:
            meter.seconds += time.perf_counter() - start
