"""A study's chunks on this machine.

A part of every small fit is Python's, which threads cannot share. So a large study on the CPU gets a
process for each core. A small one would not repay their start.
"""

import multiprocessing
import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, wait
from contextlib import ExitStack, closing
from functools import partial
from pickle import PicklingError
from typing import Any

import loky

from mmjax.runtime.cores import count_cores, settle_worker
from mmjax.runtime.installation import source_digest
from mmjax.sampling.drivers.threads import in_parallel, on_one_cpu
from mmjax.studies.chunks import Chunk, run_chunk
from mmjax.studies.plan import Plan

LEAST_FITS = 200  # for processes to be started
_FITS_EACH = 32
# XLA then compiles each loop into one kernel. That takes up to twice as long, and runs a fifth to a half faster. It
# can be asked for only of a whole process.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000000"
_ENVIRONMENT = {"JAX_PLATFORMS": "cpu", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def on_this_machine(plan: Plan, chunks: Sequence[Chunk]) -> Generator[dict[str, Any], None, None]:
    """Yield results as they come."""
    with ExitStack() as stack:
        count, pools = _count_processes(plan, chunks), []
        for number in range(count):
            arguments = (number, count, os.getpid())
            pools.append(
                loky.ProcessPoolExecutor(1, initializer=settle_worker, initargs=arguments, env=_environment())
            )
            stack.callback(pools[-1].shutdown, kill_workers=True)
        work = partial(_in_process if pools else run_chunk, plan)
        for _, result in stack.enter_context(closing(in_parallel(work, chunks, pools))):
            yield result


def _environment() -> dict[str, str]:
    """The user's own flags for XLA come last, and so hold."""
    return _ENVIRONMENT | {"XLA_FLAGS": f"{WHOLE_LOOPS} {os.environ.get('XLA_FLAGS', '')}".strip()}


def _count_processes(plan: Plan, chunks: Sequence[Chunk]) -> int:
    fits = sum(len(chunk.indices) for chunk in chunks) * len(plan.analyses)
    if fits < LEAST_FITS or not on_one_cpu():
        return 0
    if source_digest() is None:  # a new process would run another version of mmjax
        return 0
    count = min(count_cores(), len(chunks), fits // _FITS_EACH)
    return count if count > 1 and not multiprocessing.current_process().daemon else 0


def _in_process(plan: Plan, chunk: Chunk, pool: Any, stop: Callable[[], None]) -> dict[str, Any]:
    """If the process has died, or the user's code cannot be sent to it, this thread takes its place."""
    try:
        future = pool.submit(run_chunk, plan, chunk)
        while not wait([future], 0.2).done:
            stop()
        return future.result()
    except (BrokenExecutor, PicklingError):
        return run_chunk(plan, chunk, None, stop)
