"""`study`: many simulated data sets, each analysed in several ways."""

import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any

from mmjax.errors import FitWarning, InputError, whole_number
from mmjax.files import BestEffort
from mmjax.models.model import Model, check_model
from mmjax.progress import showing
from mmjax.sampling.drivers import chunking
from mmjax.sampling.settings import ENOUGH_ESS, make_settings
from mmjax.studies import folder
from mmjax.studies.chunks import Chunk
from mmjax.studies.cluster import connected, on_cluster
from mmjax.studies.local import on_this_machine
from mmjax.studies.plan import Plan, Scenarios, in_unit_of_truth, list_analyses, list_scenarios
from mmjax.studies.result import Collector, Study
from mmjax.studies.sizing import cut
from mmjax.studies.values import TrueValues
from mmjax.version import __version__


def study(
    model: Model,
    values: TrueValues,
    *,
    datasets: int = 100,
    scenarios: Scenarios = None,
    models: Sequence[Model] | Mapping[str, Model] | None = None,
    sides: str | Sequence[str] = "both",
    method: str | Sequence[str] = "mcmc",
    occasions: int | None = None,
    data_type: str | None = None,
    groups: Mapping[str, Any] | None = None,
    occasion_covariates: Any = None,
    intervals: Sequence[float] | None = None,
    unsurveyed: Sequence[int] | None = None,
    sites: Any = None,
    primaries: int | None = None,
    protocol: str | None = None,
    traps: Any = None,
    spacing: float | None = None,
    cameras: Any = None,
    mask: Any = None,
    units: str | None = None,
    buffer: float | None = None,
    cell_size: float | None = None,
    states: int | Sequence[str] | None = None,
    marks: Sequence[str] | None = None,
    together: Sequence[Any] | None = None,
    sampled: Mapping[str, Any] | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    init: Mapping[str, Any] | None = None,
    dtype: str = "float64",
    tuned_for: str | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    memory_mb: int = chunking.MEMORY_MB,
    progress: bool | None = None,
) -> Study:
    """Simulate data sets, fit them, and measure bias, precision and coverage.

    Args:
        model: Simulates the data, and by default is fitted to them.
        values: The true values, as in `simulate`.
        datasets: How many to simulate in each scenario.
        scenarios: Changes to the values or the survey. A dict of lists gives every combination, as in
            `{"p": [0.1, 0.2], "occasions": [6, 8]}`; a list of dicts gives those listed.
        models: The models to fit, if not `model` alone; a dict labels them.
        sides: One or more of "both", "left", "right" and "combined" (see `combine_sides`). With named marks,
            "both" is all of them, and any may be named, as in "fluke" or "left+fluke".
        method: "mcmc", "mle" or both.
        target_ess: 400 by default.
        out: A folder for the finished chunks. A study that finds its own there goes on from them.
        client: A Dask client, or the address of a scheduler.
        chunk_size: Data sets to a chunk. By default, as many as fit in `memory_mb`, up to 1,024 on a CPU.
        memory_mb: The working memory for the chunks in hand: on this machine, or on each worker of a cluster.

    The other options are those of `simulate` and `fit`.
    """
    start, place = time.perf_counter(), None if out is None else Path(out)
    stored = folder.read_manifest(place) if place else None
    if place and not stored:
        folder.check_empty(place)
    seed = stored["seed"] if stored and seed is None else seed
    survey: dict[str, Any] = {"occasions": occasions, "data_type": data_type, "groups": groups}
    survey |= {"intervals": intervals, "occasion_covariates": occasion_covariates, "unsurveyed": unsurveyed}
    survey |= {"sites": sites, "primaries": primaries, "protocol": protocol}
    survey |= {"traps": traps, "spacing": spacing, "cameras": cameras, "mask": mask, "units": units}
    survey |= {"buffer": buffer, "cell_size": cell_size, "states": states}
    survey |= {"marks": marks, "together": together, "sampled": sampled}
    ess = ENOUGH_ESS if target_ess is None else target_ess
    simulated, listed = check_model(model), list_scenarios(values, survey, scenarios)
    plan = Plan(
        simulated,
        listed,
        in_unit_of_truth(list_analyses(model if models is None else models, sides, method), listed),
        make_settings(seed, chains, draws, thin, ess, max_iterations, dtype, init, tuned_for),
    )
    collector = Collector(whole_number("datasets", datasets, 1, 10**7))
    size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
    memory_mb = whole_number("memory_mb", memory_mb, 1)
    manifest = _manifest(plan, collector.datasets)
    if place and stored:
        for chunk in _own_chunks(place, stored, manifest, plan):
            collector.add(chunk)
    with showing(progress) as show, connected(client, show) as cluster:
        if place:
            folder.write_manifest(
                place, manifest | {"datasets": max(collector.datasets, (stored or manifest)["datasets"])}
            )
        wanted = [
            Chunk(at, [index for index in range(collector.datasets) if (at, index) not in collector.done])
            for at in range(len(plan.scenarios))
        ]
        total = collector.datasets * len(plan.scenarios)
        saving = BestEffort("A chunk was not saved, and the study goes on without a whole folder.")

        def report(waiting: bool = False) -> None:
            stage = "Waiting for a worker to join the cluster" if waiting else "Simulating and fitting"
            show(f"{stage}: {len(collector.done):,} of {total:,} data sets")

        if cluster:
            results = on_cluster(cluster, plan, wanted, size, memory_mb, report)
        else:
            report()
            results = on_this_machine(plan, [x for each in wanted for x in cut(plan, each, size, memory_mb)])
        with closing(results):
            for chunk in results:
                if place:
                    with saving.attempt():
                        folder.write_chunk(place, chunk | {"fingerprint": manifest["fingerprint"]})
                collector.add(chunk)
                report()
    result = collector.study(manifest, time.perf_counter() - start)
    for warning in result.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return result


def load_study(place: Path) -> Study:
    manifest = folder.read_manifest(place)
    if manifest is None:
        raise InputError(f"{place} holds no study. Name the folder that was given as out (--out).")
    collector = Collector(manifest["datasets"])
    for chunk in folder.read_chunks(place):
        collector.add(chunk)
    return collector.study(manifest, sum(collector.seconds.values()))


def _own_chunks(
    place: Path, stored: dict[str, Any], manifest: dict[str, Any], plan: Plan
) -> Iterator[dict[str, Any]]:
    """The chunks in a folder, which must be of this very study."""

    def refuse(what: str) -> InputError:
        return InputError(
            f"{place} holds a study {what}. It still opens with load; for this one, name a new folder."
        )

    other = refuse(
        "with another seed, model, scenario or option. To go on with it, repeat that study exactly"
    )
    if (stored["format"], stored["mmjax"]) != (folder.FORMAT, __version__):
        raise refuse(f"from mmjax {stored['mmjax']}, whose results may not be those of {__version__}")
    if manifest["fingerprint"] is None:
        raise refuse("that cannot be told to be this one, whose model calls code outside JAX")
    if stored["fingerprint"] != manifest["fingerprint"]:
        raise other
    source = lru_cache(1)(plan.source)
    for chunk in folder.read_chunks(place):
        indices = [each["index"] for each in chunk["datasets"]]
        if chunk.get("fingerprint") != manifest["fingerprint"]:
            raise refuse("mixed with the chunks of another")
        if chunk["values"] != source(chunk["scenario"]).values_digest(plan.settings.seed, indices):
            raise other
        yield chunk


def _manifest(plan: Plan, datasets: int) -> dict[str, Any]:
    fingerprint = plan.try_out()
    return {
        "mmjax": __version__,
        "family": plan.model.family,
        "seed": plan.settings.seed,
        "datasets": datasets,
        "data": plan.source(0).draw(plan.settings.seed, 0).data.overview(),
        "scenarios": [scenario.label for scenario in plan.scenarios],
        "analyses": list(plan.analyses),
        "fingerprint": fingerprint,
    }
