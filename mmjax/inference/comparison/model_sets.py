"""Listing a set of models, and fitting them with shared programs."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmjax.data.options import as_list
from mmjax.errors import InputError, choices
from mmjax.inference.finishing import conclude, find_maximum
from mmjax.inference.methods import prepare
from mmjax.models.binding import binding_for_set
from mmjax.models.model import Model, title
from mmjax.models.problem import Binding, Problem
from mmjax.parameters.layout import check_priors
from mmjax.progress import Show
from mmjax.results.fit import Fit
from mmjax.runtime.compilation import signature
from mmjax.sampling.drivers.single import STAGES, drive
from mmjax.sampling.drivers.threads import in_parallel
from mmjax.sampling.run import Run, start_run
from mmjax.sampling.settings import Settings

if TYPE_CHECKING:
    from mmjax.inference.comparison.keeping import SetCheckpoint

MOST_MODELS = 1024


def combinations(models: list[Any], formulas: Mapping[str, Sequence[str]]) -> list[Model]:
    lists = {name: as_list(texts) for name, texts in formulas.items()}
    for model, name in itertools.product(models, lists):
        allowed = model._varied
        if name not in allowed or not lists[name]:
            raise InputError(f"formulas needs a list for a parameter, not {name!r}. {choices(name, allowed)}")
    if len(models) * np.prod([float(len(texts)) for texts in lists.values()]) > MOST_MODELS:
        raise InputError(f"A set may hold up to {MOST_MODELS:,} models. Give fewer formulas.")
    return [
        model._with_formulas(dict(zip(lists, texts)))
        for model in models
        for texts in itertools.product(*lists.values())
    ]


def fit_models(
    models: Sequence[Model],
    data: Any,
    bayesian: bool,
    settings: Settings,
    show: Show,
    checkpoint: "SetCheckpoint | None" = None,
) -> list[Fit]:
    """Each model runs on one core or device."""
    if len({model.family for model in models}) > 1:
        raise InputError("These models are of different families. Compare models of one family.")
    data, binding = models[0]._read(data), binding_for_set(models, bayesian)
    problems = [_prepared(model, data, binding) for model in models]
    if bayesian:
        offered = [name for each in problems for name in each.layout.offered]
        check_priors({name for model in models for name in model.priors}, offered)
    if checkpoint:
        settings = checkpoint.open(models, data, settings)
    runs = [start_run(problem, settings, stream) for stream, problem in enumerate(problems) if bayesian]
    spent: dict[int, Mapping[str, float]] = {}
    for at, run in enumerate(runs):
        if checkpoint and (saved := checkpoint.find(at, models[at], data, run)) and saved._run:
            runs[at], spent[at] = saved._run, saved.seconds
            show(f"Going on: from the checkpoint of model {at + 1} of {len(models)}")
    keeping = checkpoint if checkpoint and checkpoint.begin() else None
    shapes = [signature(problem.density) for problem in problems]
    # One model of each shape comes first, so that the programs are compiled side by side.
    order = sorted(range(len(models)), key=lambda at: shapes[:at].count(shapes[at]))

    def work(at: int, device: Any, stop: Callable[[], None]) -> Fit:
        before = spent.get(at, {})
        start = time.perf_counter() - before.get("total", 0.0)
        if not bayesian:
            return find_maximum(models[at], data, problems[at], settings.init, start, device, stop)
        seconds = {stage: before.get(stage, 0.0) for stage in STAGES}
        keep = keeping.keeper(at, models[at], data) if keeping and not runs[at].stopped_by else None

        def after_each(run: Run) -> None:
            if keep:
                keep(run, seconds | {"total": time.perf_counter() - start})
            if not run.stopped_by:  # a fit that has just ended is saved first
                stop()

        drive(runs[at], after_each, seconds, [device])
        result = conclude(models[at], data, runs[at], seconds, start)
        if keep:
            keep.save(result)
        return result

    fits = {}
    show(f"Fitting: 0 of {len(models)} models")
    for at, result in in_parallel(work, order):
        fits[at] = result
        show(f"Fitting: {len(fits)} of {len(models)} models")
    return [fits[at] for at in range(len(models))]


def _prepared(model: Model, data: Any, binding: Binding) -> Problem:
    try:
        return prepare(model, data, binding)
    except InputError as error:
        raise InputError(f"In the model {title(model)}: {error}") from None
