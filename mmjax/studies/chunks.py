"""The work of a study: simulate some data sets of one scenario, and analyse each in every way."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from mmjax.errors import InputError
from mmjax.inference.combining import combined_draws
from mmjax.inference.finishing import find_maximum
from mmjax.inference.methods import prepare
from mmjax.models.problem import Binding, Problem
from mmjax.parameters.labels import split_name
from mmjax.results.summary import LEVEL, means
from mmjax.results.verdict import has_converged
from mmjax.sampling.drivers.batch import Batch
from mmjax.sampling.drivers.single import STAGES
from mmjax.sampling.run import Run, start_run
from mmjax.studies.plan import SIDES, Analysis, Plan
from mmjax.studies.subsets import analysed

# What is kept of each parameter. `rank` is the share of the posterior that lies below the truth.
FIELDS = ("truth", "estimate", "lower", "upper", "rank")
_TAILS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
# These mean something else when some marks are left out.
_OF_ONE_SIDE = (
    "n",
    "p",
    "c",
    "beta_p",
    "sigma_p",
    "h2_p",
    "delta",
    "beta_delta",
    "alpha",
    "beta_alpha",
    "linked",
)


class Chunk(NamedTuple):
    scenario: int
    indices: list[int]


class Outcome(NamedTuple):
    status: str  # "converged", "unconverged", "empty" or "failed"
    reason: str = ""
    problem: Problem | None = None
    draws: dict[str, np.ndarray] = {}
    table: pd.DataFrame | None = None  # under maximum likelihood


def run_chunk(
    plan: Plan, chunk: Chunk, device: Any = None, stop: Callable[[], None] = lambda: None
) -> dict[str, Any]:
    """The result is plain data, as it is stored: for each data set, each analysis's status and estimates."""
    source, batch = plan.source(chunk.scenario), Batch(device or jax.local_devices()[0], stop)
    simulations = [source.draw(plan.settings.seed, index) for index in chunk.indices]
    results: list[dict[str, Any]] = [{} for _ in simulations]
    sides: dict[tuple[int, bool, str], dict[int, Outcome]] = {}

    def outcomes(analysis: Analysis, side: str) -> dict[int, Outcome]:
        key = id(analysis.model), analysis.bayesian, side
        if key not in sides:
            sides[key] = dict(
                _analyse(plan, analysis, side, chunk, [each.data for each in simulations], batch)
            )
        return sides[key]

    for label, analysis in plan.analyses.items():
        for at, (index, simulation) in enumerate(zip(chunk.indices, simulations)):
            if analysis.sides == "combined":
                outcome = _combined(outcomes(analysis, "left")[at], outcomes(analysis, "right")[at])
            else:
                outcome = outcomes(analysis, analysis.sides)[at]
            truth = _comparable(simulation.truth, source.problem, outcome.problem, analysis.sides)
            estimates = _estimates(outcome, truth, np.random.default_rng([plan.settings.seed, index, 4]))
            results[at][label] = {"status": outcome.status, "reason": outcome.reason, "estimates": estimates}
    datasets = [{"index": index, "analyses": result} for index, result in zip(chunk.indices, results)]
    values = source.values_digest(plan.settings.seed, chunk.indices)
    return {"scenario": chunk.scenario, "datasets": datasets, "seconds": batch.seconds, "values": values}


def _analyse(
    plan: Plan, analysis: Analysis, side: str, chunk: Chunk, datasets: list[Any], batch: Batch
) -> Iterator[tuple[int, Outcome]]:
    model, runs = analysis.model, dict[int, Run]()
    for at, (index, data) in enumerate(zip(chunk.indices, datasets)):
        try:
            data = model._read(analysed(data, side))
        except InputError as error:
            yield at, Outcome("empty", str(error))
            continue
        try:
            problem = prepare(model, data, Binding(analysis.bayesian, batched=True))
            if not analysis.bayesian:
                fit = find_maximum(
                    model, data, problem, plan.settings.init, time.perf_counter(), batch.device, batch.stop
                )
                batch.seconds = {stage: batch.seconds[stage] + fit.seconds[stage] for stage in STAGES}
                yield (
                    at,
                    Outcome(
                        "converged" if fit.converged else "unconverged", "", problem, table=fit.summary()
                    ),
                )
                continue
        except InputError as error:
            yield at, Outcome("failed", str(error))
            continue
        stream = len(SIDES) * index + (SIDES.index(side) if side in SIDES else 0)
        runs[at] = start_run(problem, plan.settings, stream, keep_states=False, batched=True)
    places = list(runs)
    for number, failure in batch.drive(list(runs.values())):
        run = runs[places[number]]
        if failure:
            yield places[number], Outcome("failed", str(failure))
            continue
        status = "converged" if has_converged(run) else "unconverged"
        yield places[number], Outcome(status, "", run.problem, dict(zip(run.kept.names, run.kept.values())))
        run.kept.draws = None


def _combined(left: Outcome, right: Outcome) -> Outcome:
    worst = max(
        left, right, key=lambda each: ("converged", "unconverged", "failed", "empty").index(each.status)
    )
    return worst._replace(draws=combined_draws(left.draws, right.draws))


def _comparable(
    truth: dict[str, float], true: Problem, fitted: Problem | None, sides: str
) -> dict[str, float]:
    """Without the true values whose names mean something else in the fitted model."""
    dropped, restated = set(_OF_ONE_SIDE if sides != "both" else ()), dict[str, float]()
    dropped |= true.simulator.unscored
    for name in true.of_one_side if sides != "both" else ():
        dropped |= {name, f"beta_{name}", f"sigma_{name}", f"h2_{name}"}
    for name, meaning in fitted.meanings.items() if fitted and true.space else ():
        dropped |= {name, f"beta_{name}"} if meaning != true.meanings[name] else set()
    for name, rate in true.rates.items():
        other = fitted.rates.get(name) if fitted else None
        if other is None or (other.link, other.span) != (rate.link, rate.span):
            dropped |= {f"beta_{name}", f"sigma_{name}", f"h2_{name}"}
            restated |= other.coefficients_for(truth) if other and other.span != rate.span else {}
        elif other.coding != rate.coding:
            dropped.add(f"beta_{name}")
            # In lbjs, sigma_p is the spread of h or else of (1|time).
            dropped |= (
                {f"sigma_{name}"}
                if other.design.formula.heterogeneity != rate.design.formula.heterogeneity
                else set()
            )
    return {name: value for name, value in truth.items() if split_name(name)[0] not in dropped} | restated


def _estimates(outcome: Outcome, truth: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
    if outcome.table is not None:
        rows = outcome.table[["estimate", "lower", "upper"]].iterrows()
        return {str(name): [truth[name], *row, np.nan] for name, row in rows if name in truth}
    draws = outcome.draws
    names = [name for name in draws if name in truth]
    if not names:
        return {}
    values, true = (
        np.sort([draws[name].ravel() for name in names], axis=1),
        np.array([[truth[name]] for name in names]),
    )
    # The limits are draws, so that those of a count are whole.
    lower, upper = (values[:, math.ceil(share * values.shape[1] - 1e-9) - 1] for share in _TAILS)
    rank = ((values < true) + rng.random(true.shape) * (values == true)).mean(axis=1)
    endless = [outcome.problem is not None and name in outcome.problem.endless for name in names]
    mean = np.where(endless, np.nan, means(values))
    return dict(zip(names, np.column_stack([true, mean, lower, upper, rank]).tolist()))
