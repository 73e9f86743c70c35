"""From a bound model to a judged fit, by either method."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mmjax.models.model import Model
from mmjax.models.problem import Problem
from mmjax.optimisation.maximum import maximise
from mmjax.optimisation.surface import Surface
from mmjax.results.fit import Fit
from mmjax.results.state import some_positions
from mmjax.results.summary import COLUMNS, summarise
from mmjax.results.verdict import judge
from mmjax.results.wald import judge_optimum, summarise_optimum
from mmjax.sampling.run import Run
from mmjax.sampling.stopping import LEAST_DRAWS

UNFINISHED = "NOT CONVERGED: this run was interrupted. Go on with extend, or by repeating the command."
_REVIEWED = 256  # draws


def conclude(model: Model, data: Any, run: Run, seconds: Mapping[str, float], start: float) -> Fit:
    """`start` is the time from which the total is counted."""
    table = pd.DataFrame(columns=COLUMNS, dtype=float).rename_axis("parameter")
    if len(run.kept.draws or ()) >= LEAST_DRAWS:
        kept, nested = run.kept, run.nested
        table = summarise(kept.names, kept.values(), run.problem.endless, nested, kept.diagnosed(nested))
    converged, cautions = (
        judge(run, table) if run.stopped_by else (False, [UNFINISHED, *run.problem.cautions])
    )
    seconds = {**seconds, "total": time.perf_counter() - start}
    fit = Fit(model, data, converged, cautions, seconds, table, run.problem, run)
    return _reviewed(fit) if run.stopped_by and run.kept.states else fit


def find_maximum(
    model: Model,
    data: Any,
    problem: Problem,
    init: Mapping[str, Any],
    start: float,
    device: Any = None,
    stop: Callable[[], None] = lambda: None,
) -> Fit:
    optimum, seconds = maximise(Surface(problem, device, stop), init)
    table = summarise_optimum(problem, optimum)
    converged, cautions = judge_optimum(problem, optimum, table)
    seconds["total"] = time.perf_counter() - start
    return _reviewed(Fit(model, data, converged, cautions, seconds, table, problem, None, optimum))


def _reviewed(fit: Fit) -> Fit:
    if fit._problem.review is None:
        return fit
    findings = fit._problem.review(some_positions(fit, _REVIEWED))
    fatal = [f"NOT CONVERGED: {each.text}" for each in findings if each.fatal]
    others = [each.text for each in findings if not each.fatal]
    return replace(fit, converged=fit.converged and not fatal, warnings=[*fatal, *fit.warnings, *others])
