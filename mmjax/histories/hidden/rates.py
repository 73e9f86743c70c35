"""The rates of a model with hidden states: where each applies, its grid, and its table for programs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mmjax.data.histories.histories import Histories, first_occasion
from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid, Variable
from mmjax.formula.parse import CLASSES
from mmjax.histories.cohorts.grids import Cohorts, open_grid
from mmjax.histories.hidden.chain import RateTable
from mmjax.parameters import quadrature, shares
from mmjax.parameters.declare import Draft
from mmjax.parameters.rates import Rate, given_cells

# Where a rate applies, and the occasions that label it. On each step a model is given the value for that occasion,
# or for the interval that follows it.
LABELS = {
    "first": slice(None),  # at an animal's first capture
    "release": slice(None),  # the same, where another survey follows
    "occasion": slice(None),  # then and ever after
    "recapture": slice(1, None),  # only after it
    "return": slice(1, None),  # on the occasion that ends the interval, and 0 if that had no survey
    "interval": slice(-1),
    "survival": slice(-1),  # for one unit of time, and raised to the length of the interval
}


@dataclass(frozen=True)
class Placing:
    link: str
    at: str = "occasion"
    by: Mapping[str, Sequence[str] | np.ndarray] = field(default_factory=dict)  # each axis: levels or numbers
    lag: np.ndarray | int = 0  # for each of those cells, the further steps before an animal can be in it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels) for levels in self.by.values())


def grid_for(name: str, placing: Placing, data: Histories, cohorts: Cohorts, draft: Draft) -> Grid:
    size, occasions = math.prod(placing.shape), np.arange(data.occasions)[LABELS[placing.at]]
    lag = np.tile(np.broadcast_to(placing.lag, placing.shape).ravel(), len(occasions))
    used = _used(placing.at, data, cohorts, occasions.repeat(size), lag)
    grid = open_grid(
        data,
        cohorts.profiles,
        name,
        occasions.repeat(size),
        used,
        draft.variables,
        draft.bayesian,
        cohorts.ageing,
    )
    axes: dict[str, Variable] = {}
    for (axis, levels), along in zip(placing.by.items(), np.indices(placing.shape).reshape(-1, size)):
        if axis in grid.variables and axis in draft.variables:
            raise InputError(f"The name {axis!r} has two meanings. Rename the covariate.")
        codes = np.tile(along, len(occasions))[None, :]
        axes[axis] = levels[codes] if isinstance(levels, np.ndarray) else Factor(codes, tuple(levels))
    return replace(
        grid,
        variables={**grid.variables, **axes},
        keys={**grid.keys, **{axis: axis for axis in axes}},
        axes=tuple(axes) if placing.link == shares.LINK else (),
    )


def _used(at: str, data: Histories, cohorts: Cohorts, occasions: np.ndarray, lag: np.ndarray) -> np.ndarray:
    profiles, surveyed = cohorts.profiles, data.surveyed[occasions]
    first, last = profiles.first[:, None], profiles.last[:, None]
    if at in ("first", "release"):
        begins = np.arange(data.occasions) == first
        if not profiles.latent:
            begins[profiles.of_row, first_occasion(data)] = True
        elif len(profiles) == len(profiles.group):
            begins[:] = True
        return (
            begins[:, occasions]
            & surveyed
            & (occasions < np.flatnonzero(data.surveyed)[-1] + (at == "first"))
        )
    after = occasions >= first + lag + (at in ("recapture", "return"))
    if at in ("interval", "survival"):
        return after & cohorts.at_risk[:, occasions]
    return (
        after
        & (occasions <= last)
        & surveyed
        & (cohorts.at_risk.any(axis=1, keepdims=True) | (at == "occasion"))
    )


def table_for(rate: Rate, placing: Placing, data: Histories, bayesian: bool) -> RateTable:
    """The intervals of `data` must be in the rate's spans. Where it has no value for a step, the nearest serves."""
    cells = np.arange(rate.design.grid.used.shape[1]).reshape(-1, *placing.shape)
    steps = np.arange(data.occasions) - (placing.at == "recapture")
    timed = placing.at == "survival" and (data.intervals != 1).any()
    gapped = placing.at == "return" and not data.surveyed.all()
    return replace(
        plain_table(rate, cells[np.clip(steps, 0, len(cells) - 1)], data.occasions, bayesian),
        power=np.append(data.intervals, 1.0) if timed else None,
        factor=np.append(data.surveyed[1:], True).astype(float) if gapped else None,
    )


def plain_table(rate: Rate, column: np.ndarray, occasions: int, bayesian: bool) -> RateTable:
    """`column` is the grid's for each step and cell."""
    grid, given = rate.design.grid, given_cells(rate.fixed, rate.design.grid)
    given = np.broadcast_to(given, (len(given), grid.used.shape[1]))
    return RateTable(
        predictor=replace(rate.compact.predictor, held=None),
        kind=rate.compact.kind,
        given=given if rate.fixed or grid.axes else None,
        reference=shares.references(given, grid) if grid.axes else None,
        column=column,
        power=None,
        factor=None,
        link=rate.link,
        nodes=quadrature.effect_count(rate.design.formula, occasions, rate.link, bayesian),
        effect=CLASSES if rate.design.formula.two_classes else f"h of {rate.name}",
    )
