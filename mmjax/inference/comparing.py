"""`compare`: weigh models against each other, and average over them."""

import itertools
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.read import as_list
from mmjax.errors import FitWarning, InputError, choices, listing
from mmjax.inference.averaging import average_draws
from mmjax.inference.fitting import fit_models
from mmjax.inference.jumping import Jumps, jackknife_error, jump
from mmjax.models.base import Model, title
from mmjax.progress import showing
from mmjax.results.comparison import Comparison
from mmjax.results.fit import Fit
from mmjax.sampling.settings import check_seed, make_settings

MOST_MODELS = 1024


def compare(
    models: Sequence[Fit] | Sequence[Model] | Model,
    data: Any = None,
    *,
    formulas: Mapping[str, Sequence[str]] | None = None,
    prior: Sequence[float] | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    init: Mapping[str, Any] | None = None,
    dtype: str = "float64",
    progress: bool | None = None,
) -> Comparison:
    """Weigh models of one family on one data set.

    Args:
        models: Fits; or, with `data`, one model or several to be fitted.
        data: The data to fit them to.
        formulas: Lists of formulas by parameter. Every combination is fitted.
        prior: The prior probability of each model; equal by default.
        seed: For the fits and for the weights.

    The other options are those of `fit`, and apply where `data` is given.
    """
    start, seed = time.perf_counter(), check_seed(seed)
    given = [models] if isinstance(models, Model | Fit) else list(models)
    if not given or not all(isinstance(each, Fit if data is None else Model) for each in given):
        raise InputError("Give compare a list of fits; or give it models, and then the data.")
    if data is None and (formulas or chains or draws or thin or target_ess or max_iterations or init):
        raise InputError(
            "These models are already fitted. Leave out formulas and the options of the sampler."
        )
    chosen: list[Any] = given if data is None else _combinations(given, formulas or {})
    log_prior = _log_prior(prior, len(chosen))
    with showing(progress) as show:
        if data is not None:
            settings = make_settings(seed, chains, draws, thin, target_ess, max_iterations, dtype, init)
            chosen = fit_models(chosen, data, settings, show)
        _check_comparable(chosen)
        show(f"Weighing: {len(chosen)} models")
        result = _weigh(chosen, log_prior, seed)
    stages = {stage: sum(fit.seconds[stage] for fit in chosen) for stage in ("compile", "warmup", "sampling")}
    result = replace(result, seconds=stages | {"total": time.perf_counter() - start})
    for warning in result.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return result


def _combinations(models: list[Any], formulas: Mapping[str, Sequence[str]]) -> list[Model]:
    lists = {name: as_list(texts) for name, texts in formulas.items()}
    for model, name in itertools.product(models, lists):
        if name not in model.formulas or not lists[name]:
            raise InputError(
                f"formulas needs a list for a parameter, not {name!r}. {choices(name, model.formulas)}"
            )
    if len(models) * np.prod([float(len(texts)) for texts in lists.values()]) > MOST_MODELS:
        raise InputError(f"A set may hold up to {MOST_MODELS:,} models. Give fewer formulas.")
    return [
        replace(model, **dict(zip(lists, texts)))
        for model in models
        for texts in itertools.product(*lists.values())
    ]


def _log_prior(prior: Sequence[float] | None, count: int) -> np.ndarray:
    try:
        weights = np.ones(count) if prior is None else np.array(prior, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"The prior on the models must be {count} positive numbers, one for each.")
    return np.log(weights / weights.sum())


def _check_comparable(fits: Sequence[Fit]) -> None:
    first = fits[0]
    for number, fit in enumerate(fits, 1):
        pair = f"Models 1 and {number}"
        if fit.model.family != first.model.family:
            raise InputError(
                f"{pair} are of different families, {first.model.family} and {fit.model.family}, whose "
                "likelihoods cannot be compared. Compare models of one family."
            )
        difference = first.data._difference(fit.data)
        if difference:
            raise InputError(
                f"{pair} were fitted to different data (they differ in {difference}). "
                "Fit them to the same rows, in one order."
            )
        for what, value in fit._problem.basis.items():
            if value != first._problem.basis[what]:
                raise InputError(
                    f"{pair} differ in {what} ({first._problem.basis[what]}; {value}), so their likelihoods "
                    "cannot be compared. Make them agree, or fit the models in one call of compare."
                )
        improper = [name for name, words in fit._problem.layout.used_priors.items() if "Improper" in words]
        if improper:
            raise InputError(
                f"Model {number} has no weight, as its prior on {improper[0]} is improper. Use a proper one."
            )


def _labels(fits: Sequence[Fit]) -> pd.Index:
    titles = [title(fit.model, fit._problem) for fit in fits]
    labels = [f"{text} #{at + 1}" if titles.count(text) > 1 else text for at, text in enumerate(titles)]
    return pd.Index(labels, name="model")


def _weigh(fits: Sequence[Fit], log_prior: np.ndarray, seed: int) -> Comparison:
    jumps, labels = jump([fit._run for fit in fits], log_prior, seed), _labels(fits)
    best = jumps.log_weights.argmax()

    def log_factors(log_weights: np.ndarray) -> np.ndarray:
        evidence = log_weights - log_prior
        return evidence - evidence[..., best, None]

    table = pd.DataFrame(
        {
            "prior": np.exp(log_prior),
            "weight": np.exp(jumps.log_weights),
            "mcse": jackknife_error(np.exp(jumps.jackknife)),
            "log_bayes_factor": log_factors(jumps.log_weights),
            "log_bayes_factor_mcse": jackknife_error(np.clip(log_factors(jumps.jackknife), -1e100, 1e100)),
            "converged": [fit.converged for fit in fits],
        },
        index=labels,
    )
    draws, averages = average_draws(fits, jumps, np.random.default_rng([seed, 2]))
    problems = _unconverged(table) + _poor_overlap(table, jumps)
    notes = _notes(fits, labels)
    return Comparison(tuple(fits), not problems, problems + notes, {}, seed, table, averages, draws)


def _unconverged(table: pd.DataFrame) -> list[str]:
    failed = table.index[~table["converged"]]
    if not len(failed):
        return []
    return [
        f"NOT CONVERGED: {listing(failed, 4)}. No weight or average can be trusted until they are refitted."
    ]


def _notes(fits: Sequence[Fit], labels: pd.Index) -> list[str]:
    """The fits' own warnings, each once."""
    sources: dict[str, list[str]] = {}
    for label, fit in zip(labels, fits):
        for warning in fit.warnings if fit.converged else ():
            sources.setdefault(warning, []).append(label)
    return [f"In {listing(models, 3)}: {warning}" for warning, models in sources.items()]


def _poor_overlap(table: pd.DataFrame, jumps: Jumps) -> list[str]:
    """A chain that seldom leaves some set of models has an eigenvalue near 1 besides the first."""
    sizes = np.sort(np.abs(np.linalg.eigvals(jumps.transitions)))
    if (len(sizes) < 2 or sizes[-2] < 0.98) and table["mcse"].max() < 0.02:
        return []
    return [
        "The models overlap too little for their weights to be trusted: they favour different matchings, or "
        "a posterior is far from bell-shaped. Add models that lie between them, or run longer chains."
    ]
