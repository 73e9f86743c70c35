"""Estimates averaged over models that name their parameters differently."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmjax.formula.parse import CLASSES
from mmjax.inference.comparison.jumping import Jumps, jackknife_error
from mmjax.parameters.labels import MOST_REPORTED, PMIX, STANDS_IN, Label, join_name, split_name
from mmjax.results.fit import Fit
from mmjax.results.summary import COLUMNS, shape_of, without_means
from mmjax.results.wald import Scale, average_estimates, scale_of, weighted_mean

AVERAGED_DRAWS = 40_000


def common_names(fits: Sequence[Fit]) -> dict[str, list[str]]:
    """For each quantity that every model has, its name in each. p[3] is plain p in a model with constant p."""
    names = [list(fit.summary().index) for fit in fits]
    split = [[(name, *split_name(name)) for name in each] for each in names]
    stems = dict.fromkeys(split_name(name)[0] for each in names for name in each)
    rates = {view for fit in fits for rate in fit._problem.rates.values() for view in rate.views} | {"lambda"}
    found: dict[str, list[str]] = {}
    for stem in stems:
        if len({fit._problem.meanings.get(stem) for fit in fits}) > 1:
            continue
        if stem in rates:
            found |= _joined(stem, split)
        elif not stem.startswith(("beta_", "sigma_", "h2_")):
            shared = [name for name in names[0] if split_name(name)[0] == stem]
            found |= {name: [name] * len(fits) for name in shared if all(name in each for each in names)}
    if len({_orders_classes(fit) for fit in fits} - {None}) > 1:
        return {name: x for name, x in found.items() if name != PMIX and CLASSES not in split_name(name)[1]}
    return found


def _orders_classes(fit: Fit) -> str | None:
    """The rate that is higher in class 2. Models that differ in it may number their classes either way."""
    return next((name for name, rate in fit._problem.rates.items() if rate.design.formula.two_classes), None)


def _joined(stem: str, models: list[list[tuple[str, str, Label]]]) -> dict[str, list[str]]:
    rows: list[tuple[Label, list[str]]] = [({}, [])]
    for parsed in models:
        own = stem if any(other == stem for _, other, _ in parsed) else STANDS_IN.get(stem)
        offered = [(name, more) for name, other, more in parsed if other == own]
        rows = [
            (label | more, [*sources, name])
            for label, sources in rows
            for name, more in offered
            if all(label.get(key, value) == value for key, value in more.items())
        ]
        if len(rows) > MOST_REPORTED:
            return {}
    return {join_name(stem, label): sources for label, sources in rows}


def average_maxima(fits: Sequence[Fit], weights: np.ndarray) -> pd.DataFrame:
    names = common_names(fits)
    own = [fit.summary().loc[[sources[at] for sources in names.values()]] for at, fit in enumerate(fits)]
    estimates, errors = (np.array([table[column] for table in own]).T for column in ("estimate", "se"))
    rows = [
        average_estimates(weights, x[:, None], se[:, None], _scale(fits, sources))
        for sources, x, se in zip(names.values(), estimates, errors)
    ]
    columns = {column: [row[column][0] for row in rows] for column in ("estimate", "se", "lower", "upper")}
    return pd.DataFrame(columns, index=pd.Index(list(names), name="parameter"), dtype=float)


def _scale(fits: Sequence[Fit], sources: list[str]) -> Scale:
    """A model that lacks a rate may report it as 0, and has no link for it."""
    scales = [scale_of(fit._problem, name) for fit, name in zip(fits, sources)]
    return next((scale for scale in scales if scale.link != "log"), scales[0])


def average_draws(
    fits: Sequence[Fit], jumps: Jumps, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Draws from the mixture, and their summary. Means and their errors come from the fits' own."""
    names, weights = common_names(fits), np.exp(jumps.log_weights)
    counts = np.diff(np.round(np.append(0, weights.cumsum()) * AVERAGED_DRAWS).astype(int))
    parts, tables = [], []
    for at, (fit, count) in enumerate(zip(fits, counts)):
        own, draws = [sources[at] for sources in names.values()], fit.draws
        size = next(iter(draws.values())).size
        picks = np.resize(rng.permutation(size), count)
        parts.append(np.array([draws[name].ravel()[picks] for name in own]).reshape(len(own), count))
        tables.append(without_means(fit.summary(), fit._problem.endless).loc[own])
    mixed = np.concatenate(parts, axis=1)[:, rng.permutation(counts.sum())]
    column = {name: np.array([table[name] for table in tables]) for name in COLUMNS}
    mean = weighted_mean(weights, column["mean"])
    between = jackknife_error(
        np.exp(jumps.jackknife) @ np.where(np.isnan(column["mean"]), mean, column["mean"])
    )
    table = pd.DataFrame(
        {
            "mean": mean,
            "sd": np.sqrt(weighted_mean(weights, column["sd"] ** 2 + (column["mean"] - mean) ** 2)),
            **shape_of(np.sort(mixed, axis=1)),
            "mcse": np.sqrt(weights**2 @ np.nan_to_num(column["mcse"]) ** 2 + between**2),
            **{name: 1 / (weights**2 @ (1 / column[name])) for name in ("ess_bulk", "ess_tail")},
            "r_hat": column["r_hat"].max(axis=0),
        },
        index=pd.Index(names, name="parameter"),
    )
    return dict(zip(names, mixed)), table
