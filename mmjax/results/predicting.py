"""A rate on its natural scale, with intervals: from one fit, or averaged over several."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mmjax.errors import InputError
from mmjax.formula.grid import number_label
from mmjax.models.binding import bind, binding_for_set
from mmjax.models.evaluation import values_at
from mmjax.parameters.labels import STANDS_IN, cell_table, split_name
from mmjax.parameters.prediction import Cells, by_class, distinct_cells, find_rate, locate
from mmjax.results.state import FitState, some_positions
from mmjax.results.summary import highest_density, means
from mmjax.results.wald import NEGLIGIBLE, average_estimates, estimate, scale_of

DRAWS = 4000
Columns = dict[str, np.ndarray]


def predict(fits: Sequence[FitState], weights: np.ndarray, parameter: str, newdata: object) -> pd.DataFrame:
    if len({fit._problem.meanings.get(parameter) for fit in fits}) > 1:
        raise InputError(f"These models mean different things by {parameter}. Predict from each fit alone.")
    names = _names(fits, parameter)
    if newdata is None and len(fits) > 1:
        newdata = _shared_cells(fits, names, parameter)
    cells = [locate(fit._problem.rates, name, newdata, new_levels=True) for fit, name in zip(fits, names)]
    if any(each.rate.design.formula.two_classes for each in cells):
        cells = [by_class(each) for each in cells]
    evaluate = _by_delta_method if fits[0]._optimum else _from_draws
    columns, points = evaluate(fits, weights, cells, names[0])
    table, step = cells[0].table, max(4_000_000 // points, 1)
    parts = [pd.DataFrame(columns(slice(at, at + step))) for at in range(0, len(table), step)]
    found = pd.concat(parts, ignore_index=True)
    if unseen := [each.unseen for each in cells if each.unseen is not None and each.unseen.any()]:
        found.insert(0, "new_level", np.any(unseen, axis=0))
    return pd.concat([table.rename(columns={name: f"{name}_" for name in found}), found], axis=1)


def _names(fits: Sequence[FitState], parameter: str) -> list[str]:
    has = [any(parameter in rate.views for rate in fit._problem.rates.values()) for fit in fits]
    if any(has) and not all(has) and parameter not in STANDS_IN:
        raise InputError(f"Only some of these models have {parameter}. Predict it from each of those alone.")
    return [parameter if own or not any(has) else STANDS_IN.get(parameter, parameter) for own in has]


def _shared_cells(fits: Sequence[FitState], names: list[str], parameter: str) -> pd.DataFrame:
    binding = binding_for_set([fit.model for fit in fits], fits[0]._optimum is None)
    problems = [
        fit._problem if fit._problem.binding == binding else bind(fit.model, fit.data, binding)
        for fit in fits
    ]
    rates, views = zip(*(find_rate(problem.rates, name) for problem, name in zip(problems, names)))
    return distinct_cells(rates, views[names.index(parameter)])


def _by_delta_method(
    fits: Sequence[FitState], weights: np.ndarray, cells: list[Cells], name: str
) -> tuple[Callable[[slice], Columns], int]:
    optima = [fit._optimum for fit in fits if fit._optimum]
    values = [values_at(fit._problem.density, optimum.points()) for fit, optimum in zip(fits, optima)]
    scale = scale_of(fits[0]._problem, name)

    def columns(part: slice) -> Columns:
        found = [
            estimate(
                optimum,
                each.at(part, x),
                scale,
                ~np.isnan(each.rate.held(each.profiles[part], each.columns[part])),
            )
            for optimum, each, x in zip(optima, cells, values)
        ]
        estimates, errors = (np.array([each[column] for each in found]) for column in ("estimate", "se"))
        return average_estimates(weights, estimates, errors, scale)

    return columns, max(len(optimum.points()) for optimum in optima)


def _endless(fit: FitState, cells: Cells) -> np.ndarray:
    """Which cells lie on an occasion at which the mean of their rate is infinite."""
    names = map(split_name, fit._problem.endless)
    times = [label[""] for stem, label in names if stem == cells.rate.name]
    if not times:
        return np.zeros(len(cells.columns), bool)
    own = cell_table(cells.rate.design.grid, ["time"], cells.profiles, cells.columns)["time"]
    return np.isin([number_label(time) for time in own], times)


def _from_draws(
    fits: Sequence[FitState], weights: np.ndarray, cells: list[Cells], name: str
) -> tuple[Callable[[slice], Columns], int]:
    counts = np.diff(np.round(np.append(0, weights.cumsum()) * DRAWS).astype(int))
    sources = [
        (each, values_at(fit._problem.density, positions[np.arange(count) % len(positions)]))
        for fit, each, count in zip(fits, cells, counts)
        if count
        for positions in [some_positions(fit, count)]
    ]
    rng = np.random.default_rng(0)
    drawn = [(each, each.with_new_levels(values, rng)) for each, values in sources]
    endless = weights @ [_endless(fit, each) for fit, each in zip(fits, cells)] > NEGLIGIBLE

    def columns(part: slice) -> Columns:
        draws = np.sort(np.concatenate([each.at(part, values) for each, values in drawn], axis=1), axis=1)
        lower, upper = np.array([highest_density(row) for row in draws]).T
        mean = np.where(endless[part], np.nan, means(draws))
        return {
            "estimate": mean,
            "se": draws.std(axis=1, ddof=1) + 0 * mean,
            "lower": lower,
            "upper": upper,
        }

    return columns, DRAWS
