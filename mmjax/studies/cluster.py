"""A study's chunks on a Dask cluster. Only the process that started the study touches its folder."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mmjax.errors import InputError
from mmjax.studies.chunks import Chunk, run_chunk
from mmjax.studies.plan import Plan


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, or a client of our own for a scheduler's address."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise InputError("client must be a dask.distributed.Client, or the address of a scheduler.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install mmjax with its extra: pip install ".[cluster]".'
        ) from None
    try:
        own = Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {client} ({error}). Check the address.") from None
    with own:
        yield own


def on_cluster(client: Any, plan: Plan, chunks: Sequence[Chunk]) -> Generator[dict[str, Any], None, None]:
    """Yield results as they come. Dask runs again whatever a lost worker had in hand."""
    from distributed import as_completed

    pending = {client.submit(_work, plan, chunk.scenario, chunk.indices, pure=False) for chunk in chunks}
    try:
        for future in as_completed(pending, loop=client.loop):
            yield future.result()
            pending.discard(future)
            future.release()
    finally:
        client.cancel(list(pending))


def _work(plan: Plan, scenario: int, indices: list[int]) -> dict[str, Any]:
    return run_chunk(plan, Chunk(scenario, indices))
