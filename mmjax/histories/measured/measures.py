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
_FEW, _MANY = 24, 48  # nodes. With the second, the blur changes a coefficient by under 2%
_TEMPLATE_NODES = 321
_ENOUGH = 10  # degrees of freedom, for the spread within groups to be trusted
_FAR = 8.0  # robust standard deviations, past which a measurement is doubted


@dataclass(frozen=True)
class Measure:
    name: str
    values: np.ndarray  # by row; NaN where there is none
    errors: np.ndarray  # standard deviations
    centre: float
    spread: float
    within: float  # the spread within groups
    nodes: np.ndarray | None  # [group, node], evenly spaced; None unless a formula uses it
    floor: float  # a formula sees no less, so that it can take the logarithm of what is always positive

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


def read_measures(
    data: Histories, measured: Errors, variables: Collection[str], allowed: np.ndarray, groups: int
) -> tuple[Measure, ...]:
    """`variables` are those of the formulas. `allowed` has for each row a bit for each group that it may be of."""
    used = [name for name in measured if name in variables]
    if len(used) > 1:
        raise InputError(
            f"The formulas can use one measured covariate, not {listing(used)}. The others can still inform the "
            "matching: leave them in measured, and take them out of the formulas."
        )
    members = allowed[None, :] == 1 << np.arange(groups)[:, None]
    return tuple(_measure(data, name, error, members, name in used) for name, error in measured.items())


def _measure(data: Histories, name: str, error: str | float, members: np.ndarray, used: bool) -> Measure:
    """`members` [group, row] are the rows that are known to be of each group."""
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
    if data._template:  # the nodes are so close that a simulated animal loses nothing by taking the nearest
        close = np.tile(centre + spread * np.linspace(-8, 8, _TEMPLATE_NODES), (len(members), 1))
        floor = centre / 100 if centre > 3 * spread else -math.inf
        return Measure(name, values, errors, centre, spread, spread, close if used else None, floor)
    typical, own = float(np.median(errors[taken])), [values[taken & each] for each in members]
    within = spread = max(spread, typical)
    if len(own) > 1 and (freedom := sum(max(len(x) - 1, 0) for x in own)) >= _ENOUGH:
        within = max(math.sqrt(sum(len(x) * x.var() for x in own if len(x)) / freedom), typical)
    ranges = [_reach(x, within) if len(x) and within < spread else _reach(values[taken], spread) for x in own]
    nodes = (
        _nodes(np.array(ranges), errors[taken].min() / math.sqrt(max(len(data.marks), 2))) if used else None
    )
    least = values[taken].min()
    return Measure(name, values, errors, centre, spread, within, nodes, least / 2 if least > 0 else -math.inf)


def _numbers(data: Histories, name: str) -> np.ndarray:
    if name not in data.covariates:
        raise InputError(
            f"measured: there is no covariate {name!r}. In a log, all the lines of a history must agree on it. "
            + choices(name, data.covariates)
        )
    if name in data.groups or not pd.api.types.is_numeric_dtype(data.covariates[name]):
        raise InputError(
            f"measured: {name} must be a column of numbers, and no group. Leave a cell blank if it has none."
        )
    return data.covariates[name].to_numpy(float)


def _reach(values: np.ndarray, spread: float) -> tuple[float, float]:
    centre, reach = values.mean(), REACH * spread
    return min(centre - reach, values.min() - spread), max(centre + reach, values.max() + spread)


def _nodes(ranges: np.ndarray, finest: float) -> np.ndarray:
    """For the range of each group, and the least error that an animal's measurements can have together."""
    low, width = ranges[:, :1], np.ptp(ranges, axis=1, keepdims=True)
    count = _FEW if BLUR * width.max() / _FEW <= finest else _MANY
    return low + width * (np.arange(count) + 0.5) / count
