"""A study's chunks on a Dask cluster. Only the process that started the study touches its folder.

Workers come and go, so a chunk is cut only when there is room for it, and sized by the workers that are there.
The first are small, since most workers may be yet to come; so are the last, for all to finish together. The
worker that gets a chunk checks its own version of mmjax, and splits the chunk if its own memory asks for that.
"""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

from mmjax.errors import FitWarning, InputError
from mmjax.progress import Show
from mmjax.sampling.drivers import chunking
from mmjax.studies.chunks import Chunk, run_chunk
from mmjax.studies.plan import Plan
from mmjax.studies.sizing import cut, typical_run
from mmjax.version import __version__

PROCESS_MB = 400  # what Python, JAX and the compiled programs take, before any chunk
MEMORY_SHARE = 0.7  # of a worker's limit: Dask pauses a worker at 0.8, and kills it at 0.95
PATIENCE = 60.0  # seconds without a worker before a warning, as progress may not be shown
_IN_HAND = 2  # chunks a thread. The second spares it a wait, and tells an adaptive cluster to grow.
_SMALL_CHUNK = 8  # data sets: as many small ones as a core takes at a time
_POLL = 0.1  # seconds


@contextmanager
def connected(client: Any, show: Show) -> Iterator[Any]:
    """The user's client, or a client of our own for a scheduler's address."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "nthreads"):
            raise InputError("client must be a dask.distributed.Client, or the address of a scheduler.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install mmjax with its extra: pip install ".[cluster]".'
        ) from None
    show(f"Connecting: to the scheduler at {client}")
    try:
        own = Client(client, set_as_default=False)  # it keeps trying until Dask's timeout
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Check the address; or, if it is slow to start, "
            "set DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=300s."
        ) from None
    with own:
        yield own


class Cutter:
    """Hands out the data sets that are `wanted`, a chunk at a time."""

    def __init__(self, plan: Plan, wanted: Sequence[Chunk], size: int | None, memory_mb: int) -> None:
        self._rest = deque((scenario, deque(indices)) for scenario, indices in wanted if indices)
        self._size, self._memory_mb = size, memory_mb / len(plan.analyses)
        self._typical = lru_cache(1)(partial(typical_run, plan))
        self.total = self.left = sum(len(each.indices) for each in wanted)

    def take(self, threads: Sequence[int], done: int) -> Chunk:
        """`threads` has those of each worker, and `done` counts the data sets that have come back."""
        (scenario, indices), count = self._rest[0], sum(threads)
        # No more than a thread has done so far; and a round of such chunks takes at most half of what is left.
        most = min(done // count, self.left // (2 * _IN_HAND * count))
        most = max(most, min(_SMALL_CHUNK, math.ceil(self.total / count)))
        size = self._size or chunking.chunk_size(
            self._typical(scenario), min(most, len(indices)), self._memory_mb / min(threads), 1
        )
        chunk = Chunk(scenario, [indices.popleft() for _ in range(min(size, len(indices)))])
        self.left -= len(chunk.indices)
        if not indices:
            self._rest.popleft()
        return chunk


def on_cluster(
    client: Any,
    plan: Plan,
    wanted: Sequence[Chunk],
    size: int | None,
    memory_mb: int,
    report: Callable[[bool], None],
) -> Generator[dict[str, Any], None, None]:
    """Yield results as they come. Dask runs again whatever a lost worker had in hand.

    `report` is told, again and again, whether the study is waiting for a worker.
    """
    import cloudpickle

    cutter, work = Cutter(plan, wanted, size, memory_mb), partial(_work, plan, size, memory_mb)
    submit = partial(client.submit, _guard(), __version__, cloudpickle.dumps(work), pure=False)
    pending: set[Any] = set()
    done, warn_at = 0, time.monotonic() + PATIENCE
    try:
        while done < cutter.total:
            threads = _threads(client)
            report(not threads)
            if threads:
                warn_at = time.monotonic() + PATIENCE
            elif not pending:
                pending.add(submit(0, []))  # an adaptive cluster starts no worker until a task waits
            elif time.monotonic() >= warn_at:
                message = "The cluster has no worker, and the study waits for one. Check that they start."
                warnings.warn(message, FitWarning, stacklevel=3)
                warn_at = math.inf
            while cutter.left and len(pending) < _IN_HAND * sum(threads):
                pending.add(submit(*cutter.take(threads, done)))
            finished = [future for future in pending if future.done()]
            for future in finished:
                for result in _results(future):
                    done += len(result["datasets"])
                    yield result
                pending.discard(future)
                future.release()
            if not finished:
                time.sleep(_POLL)
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))


def _threads(client: Any) -> list[int]:
    """Of each worker."""
    if client.status == "running":
        with suppress(OSError):
            return list(client.nthreads().values())
    raise _lost()


def _lost() -> InputError:
    return InputError(
        "The Dask scheduler has gone, or has dropped the study's work. Check the cluster, and repeat the study: "
        "with out (--out) it goes on where it stopped."
    )


def _guard() -> Callable[..., Any]:
    """A task that any worker can run, whatever mmjax it has.

    A local function is sent whole and not by its name, so it must use nothing of this module. The work comes as
    bytes, which are opened only by the right version.
    """

    def mmjax_chunk(version: str, work: bytes, scenario: int, indices: list[int]) -> Any:
        import pickle
        from importlib import import_module

        from distributed import get_worker

        worker = get_worker()
        name = worker.address if worker.name == worker.address else f"{worker.name} at {worker.address}"
        try:
            found = import_module("mmjax").__version__
        except Exception as error:  # a broken installation can fail in any way
            return name, f"cannot import mmjax ({error})", []
        if found != version:
            return name, f"runs mmjax {found}", []
        limit, threads = worker.memory_manager.memory_limit, worker.state.nthreads
        return name, None, pickle.loads(work)(scenario, indices, limit, threads)

    return mmjax_chunk


def _results(future: Any) -> list[dict[str, Any]]:
    from distributed import KilledWorker

    try:
        worker, fault, results = future.result()
    except CancelledError:
        raise _lost() from None
    except KilledWorker as error:
        raise InputError(
            f"Every Dask worker that took one of the chunks has died, the last at {error.last_worker.address}. "
            "See its log. If memory ran out, give the workers more, or lower memory_mb or chunk_size."
        ) from None
    if fault:
        raise InputError(
            f"The Dask worker {worker} {fault}, and this study runs mmjax {__version__}. Install "
            f"mmjax {__version__} for every worker, and start them again."
        )
    return results


def _work(
    plan: Plan,
    size: int | None,
    memory_mb: float,
    scenario: int,
    indices: list[int],
    limit: int | None,
    threads: int,
) -> list[dict[str, Any]]:
    """`limit` is the worker's memory in bytes, if it has one."""
    budget = max(min(memory_mb, MEMORY_SHARE * limit / 1e6 - PROCESS_MB), 1) if limit else memory_mb
    return [run_chunk(plan, each) for each in cut(plan, Chunk(scenario, indices), size, budget / threads, 1)]
