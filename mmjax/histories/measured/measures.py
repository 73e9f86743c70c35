"""The measurements that rows carry, and the values at which a formula's covariate is summed out."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories, place
from mmjax.errors import InputError, choices, listing

Errors = Mapping[str, str | float]  # for each covariate, the column of its errors, or one error for all rows

REACH = 5.0  # standard deviations either way; the animals missed may lie about one from those seen
BLUR = 0.6  # of the gap between nodes: the narrowest normal curve that they sum to within 0.2%
_FEW, _MANY = 24, 48  # nodes. With the second, the blur takes under 2% from a coefficient
_TEMPLATE_NODES = 321
_FAR = 8.0  # robust standard deviations, past which a measurement is doubted


@dataclass(frozen=True)
class Measure:
    name: str
    values: np.ndarray  # by row; NaN where there is none
    errors: np.ndarray  # standard deviations
    centre: float
    spread: float
    nodes: np.ndarray | None  # evenly spaced; None unless a formula uses it

    def standard(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.spread

    @property
    def cautions(self) -> list[str]:
        offset = np.abs(self.values - np.nanmedian(self.values))
        far = np.flatnonzero(offset > _FAR * np.maximum(1.48 * np.nanmedian(offset), self.errors))
        return [
            f"{self.name} is taken to be normal, but is far from the rest in row{'s' * (len(far) > 1)} "
            f"{listing(far + 1)}. Check the units and the decimal point, or give its logarithm."
        ] * bool(len(far))


def check_option(measured: Any) -> None:
    example = '{"length": "length_se"} or {"length": 0.2}'
    if not isinstance(measured, Mapping):
        raise InputError(f"measured must give each covariate its error, as in {example}; not {measured!r}.")
    for name, error in measured.items():
        if not (isinstance(error, str) or (isinstance(error, Real) and 0 < float(error) < math.inf)):
            raise InputError(
                f"measured: the error of {name} must be a column or a number above 0, as in {example}; not {error!r}."
            )


def read_measures(data: Histories, measured: Errors, variables: Collection[str]) -> tuple[Measure, ...]:
    """`variables` are those of the formulas."""
    used = [name for name in measured if name in variables]
    if len(used) > 1:
        raise InputError(
            f"The formulas can use one measured covariate, not {listing(used)}. The others can still inform the "
            "matching: leave them in measured, and take them out of the formulas."
        )
    return tuple(_measure(data, name, error, name in used) for name, error in measured.items())


def _measure(data: Histories, name: str, error: str | float, used: bool) -> Measure:
    values = _numbers(data, name)
    errors = _numbers(data, error) if isinstance(error, str) else np.full(len(values), float(error))
    taken = ~np.isnan(values)
    for row in np.flatnonzero(taken & ~(errors > 0))[:1]:
        raise InputError(
            f"{place(data, row)} has a {name} but no error above 0 in {error}. Give its standard error, which is at "
            "least that of rounding."
        )
    if len(np.unique(values[taken])) < 2:
        raise InputError(f"{name} needs at least two different measurements. Leave it out of measured.")
    centre = float(np.average(values[taken], weights=data.freq[taken]))
    spread = math.sqrt(np.average((values[taken] - centre) ** 2, weights=data.freq[taken]))
    if data._template:
        return Measure(
            name, values, errors, centre, spread, _template_nodes(centre, spread) if used else None
        )
    spread = max(spread, float(np.median(errors[taken])))
    finest = errors[taken].min() / math.sqrt(max(len(data.marks), 2))
    return Measure(
        name, values, errors, centre, spread, _nodes(values[taken], centre, spread, finest) if used else None
    )


def _numbers(data: Histories, name: str) -> np.ndarray:
    if name not in data.covariates:
        raise InputError(f"measured: there is no covariate {name!r}. {choices(name, data.covariates)}")
    if name in data.groups or not pd.api.types.is_numeric_dtype(data.covariates[name]):
        raise InputError(
            f"measured: {name} must be a column of numbers, and no group. Leave a cell blank if it has none."
        )
    return data.covariates[name].to_numpy(float)


def _nodes(values: np.ndarray, centre: float, spread: float, finest: float) -> np.ndarray:
    """Where all the measurements are positive so are the nodes, and a formula can take their logarithm."""
    low, high = (
        min(centre - REACH * spread, values.min() - spread),
        max(centre + REACH * spread, values.max() + spread),
    )
    low = max(low, 0.0) if values.min() > 0 else low
    count = _FEW if BLUR * (high - low) / _FEW <= finest else _MANY
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _template_nodes(centre: float, spread: float) -> np.ndarray:
    """So close that a simulated animal loses nothing by taking the nearest."""
    nodes = centre + spread * np.linspace(-8, 8, _TEMPLATE_NODES)
    return nodes[nodes > 0] if centre > 3 * spread else nodes
