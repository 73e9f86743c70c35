"""Density over the mask, animals in a region and activity centres: from one fit, or averaged over several."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmjax.errors import InputError
from mmjax.models.space import Amounts, Space
from mmjax.results.state import FitState, some_positions, some_states
from mmjax.results.summary import highest_density, means
from mmjax.results.wald import Scale, average_estimates, estimate
from mmjax.runtime.arrays import distinct_rows

MAPS = ("stations", "density", "centres", "pairs")
_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 4000, 100, 20_000_000
_CENTRE_DRAWS = 256  # each is already an average over the centres


def density_surface(fits: Sequence[FitState], weights: np.ndarray) -> pd.DataFrame:
    return _summarised(fits, weights, lambda space: space.surface()).assign(
        realised=_located(fits, weights)[1]
    )


def region_abundance(fits: Sequence[FitState], weights: np.ndarray, region: Any) -> pd.DataFrame:
    return _summarised(fits, weights, lambda space: space.region(region))


def activity_centres(fits: Sequence[FitState], weights: np.ndarray) -> pd.DataFrame:
    return _located(fits, weights)[0]


def draw_map(result: Any, fit: FitState, kind: str) -> Any:
    """`result` is that fit, or a comparison that holds it."""
    from mmjax.results.drawing import maps

    space_of(fit)
    return maps.draw(kind, result, fit.data)


def space_of(fit: FitState) -> Space:
    if fit._problem.space is None:
        raise InputError(f"A {fit.model.family} model knows no places. That takes a spatial model.")
    return fit._problem.space


def _summarised(
    fits: Sequence[FitState], weights: np.ndarray, choose: Callable[[Space], Amounts]
) -> pd.DataFrame:
    amounts = [choose(space_of(fit)) for fit in fits]
    index, examples = distinct_rows(*(each.of_row for each in amounts))
    if fits[0]._optimum:
        scale, found = Scale("log"), []
        for optimum, each in ((fit._optimum, each) for fit, each in zip(fits, amounts) if fit._optimum):
            values, scatter = (x[each.of_row[examples]] for x in each.at(optimum.points(), None))
            found.append(estimate(optimum, values, scale, np.zeros(len(values), bool), scatter))
        estimates, errors = (np.array([each[name] for each in found]) for name in ("estimate", "se"))
        columns = average_estimates(weights, estimates, errors, scale)
    else:
        total, rng = min(max(_MOST_VALUES // len(examples), _FEWEST_DRAWS), _DRAWS), np.random.default_rng(0)
        counts = np.diff(np.round(np.append(0, weights.cumsum()) * total).astype(int))
        parts = [
            each.at(positions[np.arange(count) % len(positions)], rng)[0][each.of_row[examples]]
            for fit, each, count in zip(fits, amounts, counts)
            if count
            for positions in [some_positions(fit, count)]
        ]
        draws = np.sort(np.concatenate(parts, axis=1), axis=1)
        (lower, upper), mean = np.array([highest_density(row) for row in draws]).T, means(draws)
        columns = {
            "estimate": mean,
            "se": draws.std(axis=1, ddof=1) + 0 * mean,
            "lower": lower,
            "upper": upper,
        }
    return amounts[0].table.assign(**{name: values[index] for name, values in columns.items()})


def _located(fits: Sequence[FitState], weights: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    found = [space_of(fit).centres(*some_states(fit, _CENTRE_DRAWS)) for fit in fits]
    tables = [table for table, _ in found]
    places = [name for name in ("x", "y", "longitude", "latitude") if name in tables[0]]
    mean = tables[0].assign(**{name: weights @ [table[name] for table in tables] for name in places})
    squares = [x["spread"] ** 2 + (x["x"] - mean["x"]) ** 2 + (x["y"] - mean["y"]) ** 2 for x in tables]
    return mean.assign(spread=np.sqrt(weights @ squares)), weights @ [surface for _, surface in found]
