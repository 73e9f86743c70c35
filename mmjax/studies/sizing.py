"""Cutting the data sets of a study into chunks."""

from collections.abc import Iterator
from dataclasses import replace

from mmjax.errors import InputError
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.sampling.drivers import chunking
from mmjax.sampling.run import Run, start_run
from mmjax.studies.chunks import Chunk
from mmjax.studies.plan import Plan


def cut(
    plan: Plan, whole: Chunk, size: int | None, memory_mb: float, shares: int | None = None
) -> Iterator[Chunk]:
    """Into chunks of `size`, or else such that `shares` of them fit in the memory: by default, one a core."""
    scenario, indices = whole
    if indices:
        budget = memory_mb / len(plan.analyses)
        step = size or chunking.chunk_size(typical_run(plan, scenario), len(indices), budget, shares)
        yield from (Chunk(scenario, indices[at : at + step]) for at in range(0, len(indices), step))


def typical_run(plan: Plan, scenario: int) -> Run:
    """That of the first data set, or of the survey alone if that cannot be fitted."""
    source, model = plan.source(scenario), next(iter(plan.analyses.values())).model
    try:
        problem = bind(model, model._read(source.draw(plan.settings.seed, 0).data), Binding(batched=True))
    except InputError:
        problem = source.problem
    return start_run(problem, replace(plan.settings, init={}))
