"""`fit`: one model, one data set."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mmjax.compilation import signature
from mmjax.data.histories import Histories
from mmjax.errors import FitWarning, InputError
from mmjax.models.base import Binding, Model, bind, check_model
from mmjax.models.layout import check_priors
from mmjax.progress import Show, showing
from mmjax.results.fit import Fit
from mmjax.results.summary import summarise
from mmjax.results.verdict import judge
from mmjax.sampling.driver import drive, in_parallel
from mmjax.sampling.run import Run, start_run
from mmjax.sampling.settings import Settings, make_settings


def fit(
    model: Model,
    data: Any,
    *,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    init: Mapping[str, Any] | None = None,
    dtype: str = "float64",
    progress: bool | None = None,
) -> Fit:
    """Fit a model.

    With no `draws`, the chains run until every reported quantity has a bulk effective sample size of
    `target_ess` and an R-hat under 1.01, or until `max_iterations`.

    Args:
        model: Such as `Closed(p="~c")`.
        data: From `read_histories`, or anything that it reads.
        seed: The same seed gives the same draws. By default one is chosen, and kept in the fit.
        chains: By default from 4 to 64, by the target and the size of the data.
        draws: A fixed number of draws for each chain, after warm-up.
        thin: Iterations for each draw kept.
        target_ess: 4,000 by default; with `draws`, the 400 that count as converged.
        max_iterations: The cap for each chain after warm-up; 500,000 by default.
        init: Initial values by name, each one number or one for each chain. "links" is the share of
            rows that start linked.
        dtype: "float64" or "float32".
        progress: By default, shown in a terminal or a notebook.
    """
    start = time.perf_counter()
    data = check_model(model)._read(data)
    settings = make_settings(seed, chains, draws, thin, target_ess, max_iterations, dtype, init)
    run = start_run(bind(model, data, Binding()), settings)
    with showing(progress) as show:
        result = finish(model, data, run, show, start)
    for warning in result.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return result


def check_method(method: str) -> bool:
    """Whether a method is Bayesian."""
    if method not in ("mcmc", "mle"):
        raise InputError(f"method must be 'mcmc' or 'mle', not {method!r}.")
    return method == "mcmc"


def fit_models(models: Sequence[Model], data: Any, settings: Settings, show: Show) -> list[Fit]:
    """Fit a set of models, each on one core or device, padded so that they share programs."""
    if len({model.family for model in models}) > 1:
        raise InputError("These models are of different families. Compare models of one family.")
    data = models[0]._read(data)
    problems = [bind(model, data, Binding.for_set(models, True)) for model in models]
    check_priors(
        {name for model in models for name in model.priors},
        [name for each in problems for name in each.layout.offered],
    )
    runs = [start_run(problem, settings, stream) for stream, problem in enumerate(problems)]
    shapes = [signature(problem.density) for problem in problems]
    # One model of each shape comes first, so that the programs are compiled side by side.
    order = sorted(range(len(models)), key=lambda at: shapes[:at].count(shapes[at]))

    def work(at: int, device: Any, stop: Callable[[], None]) -> Fit:
        return finish(models[at], data, runs[at], lambda text: stop(), time.perf_counter(), [device])

    fits = {}
    show(f"Fitting: 0 of {len(models)} models")
    for at, result in in_parallel(work, order):
        fits[at] = result
        show(f"Fitting: {len(fits)} of {len(models)} models")
    return [fits[at] for at in range(len(models))]


def finish(
    model: Model, data: Histories, run: Run, show: Show, start: float, devices: list[Any] | None = None
) -> Fit:
    """Drive a run to its end and judge it."""
    show("Compiling: a few seconds the first time")
    seconds = drive(run, lambda run: show(_progress(run)), devices)
    return conclude(model, data, run, seconds, start)


def conclude(model: Model, data: Any, run: Run, seconds: dict[str, float], start: float) -> Fit:
    table = summarise(run.names, run.values())
    converged, cautions = judge(run, table)
    return Fit(model, data, converged, cautions, seconds | {"total": time.perf_counter() - start}, table, run)


def _progress(run: Run) -> str:
    if not run.warmed:
        return f"Warming up: {run.iteration:,} iterations of {len(run.position)} chains"
    if run.settings.draws:
        return f"Sampling: {run.sampled:,} of {run.check_at:,} iterations"
    reached = f"; ESS {run.ess:,.0f} of {run.settings.target_ess:,}" if run.ess else ""
    return f"Sampling: {run.sampled:,} iterations, at most {run.settings.max_iterations:,}{reached}"
