"""`fit` and `extend`: one model, one data set."""

import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmjax.errors import FitWarning, InputError
from mmjax.files import check_writable
from mmjax.inference.finishing import conclude, find_maximum
from mmjax.inference.methods import prepare, settings_for
from mmjax.models.model import Model, check_model
from mmjax.models.problem import Binding
from mmjax.progress import showing
from mmjax.results.fit import Fit
from mmjax.sampling.drivers.single import STAGES, drive
from mmjax.sampling.run import Run, start_run
from mmjax.sampling.settings import make_settings


def fit(
    model: Model,
    data: Any,
    *,
    method: str = "mcmc",
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    init: Mapping[str, Any] | None = None,
    dtype: str = "float64",
    tuned_for: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model.

    With no `draws`, the chains run until every reported quantity has a bulk effective sample size of
    `target_ess` and an R-hat under 1.01 and the chains agree on the matching, or until `max_iterations`.

    Args:
        model: Such as `Closed(p="~c")`.
        data: From `read_histories`, or anything that it reads; for `Sites`, from `read_sites`.
        method: "mcmc", or "mle" for maximum likelihood, which takes `init` and no option of the sampler.
        seed: The same seed gives the same draws. By default one is chosen, and kept in the fit.
        chains: By default from 4 to 128 on a CPU and up to 4,096 on a GPU, by the target and the size of the
            data. From 256 on they may be short, and are judged by nested R-hat.
        draws: A fixed number of draws for each chain, after warm-up.
        thin: Iterations for each draw kept.
        target_ess: 4,000 by default; with `draws`, the 400 that count as converged.
        max_iterations: The cap for each chain after warm-up; 500,000 by default.
        init: Initial values by name, each one number or one for each chain. "links" is the share of
            rows that start linked.
        dtype: "float64" or "float32".
        tuned_for: "cpu" or "gpu"; by default the device in use. "gpu" means thousands of chains and loops of
            fixed length, wherever they run.
        checkpoint: A file in which the run is saved as it goes, and at its end. The same call goes on from
            it, to the draws that an unbroken run would have reached.
        progress: By default, shown in a terminal or a notebook.
    """
    start = time.perf_counter()
    data = check_model(model)._read(data)
    settings = settings_for(
        method, seed, chains, draws, thin, target_ess, max_iterations, dtype, init, tuned_for
    )
    problem = prepare(model, data, Binding(method == "mcmc"))
    if method == "mle":
        if checkpoint is not None:
            raise InputError("Maximum likelihood takes no checkpoint. Leave it out, and save the fit.")
        with showing(progress) as show:
            show("Maximising the likelihood")
            return _announced(find_maximum(model, data, problem, settings.init, start))
    run, place, spent = start_run(problem, settings), None if checkpoint is None else Path(checkpoint), {}
    if place:
        from mmjax.inference.checkpoints import find_checkpoint  # netCDF is slow to import

        saved = find_checkpoint(place, model, data, run.settings, seeded=seed is not None)
        if saved and saved._run:
            run, spent = saved._run, saved.seconds
    return _announced(_sample(model, data, run, spent, start, place, progress))


def extend(
    fit: Fit,
    *,
    draws: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Fit:
    """Run a fit's chains further, and return the longer fit.

    With no option, an interrupted run goes on to its end, and a finished one doubles its length.

    Args:
        draws: This many more draws for each chain.
        target_ess: Or run until every quantity has this effective sample size,
        max_iterations: or until each chain has this many iterations in all.
        checkpoint: A file in which the run is saved as it goes. To go on from it, load and extend it.
        overwrite: Whether that file may exist already.
    """
    start, place = time.perf_counter(), None if checkpoint is None else Path(checkpoint)
    if not isinstance(fit, Fit) or fit._run is None:
        raise InputError("Only a fit by MCMC can be extended. Give one from fit or load.")
    make_settings(0, draws=draws, thin=fit._run.thin, target_ess=target_ess, max_iterations=max_iterations)
    if place:
        check_writable(place, overwrite)
    run = fit._run.prolonged(*(x and int(x) for x in (draws, target_ess, max_iterations)))
    return _announced(_sample(fit.model, fit.data, run, fit.seconds, start, place, progress))


def _sample(
    model: Model,
    data: Any,
    run: Run,
    spent: Mapping[str, float],
    start: float,
    checkpoint: Path | None,
    progress: bool | None,
) -> Fit:
    """`spent` is the time that the run took before `start`."""
    seconds, start, keep = (
        {stage: spent.get(stage, 0.0) for stage in STAGES},
        start - spent.get("total", 0.0),
        None,
    )
    if checkpoint:
        from mmjax.inference.checkpoints import Checkpointer

        keep = Checkpointer(checkpoint, model, data)
    with showing(progress) as show:

        def after_each(run: Run) -> None:
            show(_progress(run))
            if keep:
                keep(run, seconds | {"total": time.perf_counter() - start})

        show(
            f"Going on: from iteration {run.iteration:,}"
            if run.iteration
            else "Compiling: a few seconds the first time"
        )
        drive(run, after_each, seconds)
    result = conclude(model, data, run, seconds, start)
    if keep:
        keep.save(result)
    return result


def _announced(result: Fit) -> Fit:
    for warning in result.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return result


def _progress(run: Run) -> str:
    if not run.warmed:
        return f"Warming up: {run.iteration:,} iterations of {run.chains} chains"
    if run.settings.draws:
        return f"Sampling: {run.sampled:,} of {run.standing.check_at:,} iterations"
    reached = f"; ESS {run.standing.ess:,.0f} of {run.settings.target_ess:,}" if run.standing.ess else ""
    return f"Sampling: {run.sampled:,} iterations, at most {run.settings.max_iterations:,}{reached}"
