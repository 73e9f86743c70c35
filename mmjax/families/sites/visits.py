"""The visits to sites that a model can use, and the grids that its formulas see."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmjax.data.sites.sites import REMOVING, SiteData
from mmjax.errors import InputError, listing
from mmjax.formula.grid import Factor, Grid, Variable, number_label, to_factor, to_variable
from mmjax.parameters.labels import few
from mmjax.runtime.arrays import distinct_rows, padded_size

SITE = "site"  # a factor, for (1|site), unless the data have a covariate of this name
_RESERVED = ("interval", "Interval", "primary", "Primary", "c")


@dataclass(frozen=True)
class Visits:
    """The first `count` sites are real. Any others are copies with no weight, so that data sets share a shape."""

    data: SiteData
    sites: np.ndarray  # of the data
    count: int
    used: np.ndarray  # [site, primary, interval]
    values: dict[str, np.ndarray]  # covariates, with length 1 along the axes on which they do not vary
    site: np.ndarray  # of each distinct record,
    primary: np.ndarray
    codes: np.ndarray
    freq: np.ndarray
    cautions: list[str]

    @property
    def weights(self) -> np.ndarray:
        return 1.0 * (np.arange(len(self.sites)) < self.count)

    @property
    def visited(self) -> np.ndarray:
        return self.used.max(axis=2)

    @property
    def caught(self) -> np.ndarray:
        """[site, primary]"""
        totals = np.zeros(self.used.shape[:2])
        np.add.at(totals, (self.site, self.primary), self.freq)
        return totals

    @property
    def basis(self) -> dict[str, str]:
        used = self.used[: self.count]
        digest = hashlib.sha256(used.tobytes() + self.sites[: self.count].tobytes()).hexdigest()[:6]
        return {"the intervals that have their covariates": f"{used.sum():,} [{digest}]"}

    def place(self, site: int, primary: int | None = None) -> str:
        return _place(self.data, self.sites[site], primary)


def usable_visits(data: SiteData, terms: Sequence[str], own_cells: bool, batched: bool) -> Visits:
    """An interval whose covariate is missing is dropped, and with it whatever cannot be explained without it."""
    values = {name: _covariate(data, name) for name in [*data.covariates, *data._varying]}
    values |= {name: column.to_numpy()[None, None, :] for name, column in data.occasion_covariates.items()}
    if SITE in terms:
        values.setdefault(SITE, np.array(data.sites, object)[:, None, None])
    for name in terms:
        if name in values and (
            name in _RESERVED or (name in data.covariates and name in data.occasion_covariates)
        ):
            raise InputError(f"The name {name!r} has two meanings. Rename the covariate.")
    gaps = {name: pd.isna(values[name]) & data.surveyed for name in terms if name in values}
    lacking = np.logical_or.reduce([np.zeros(data.surveyed.shape, bool), *gaps.values()])
    if own_cells:
        lacking = lacking.any(axis=2, keepdims=True)
    elif data.protocol in REMOVING or "c" in terms:
        lacking = np.logical_or.accumulate(lacking, axis=2)
    used = data.surveyed & ~lacking
    kept = used[data.site, data.primary]
    codes = data.codes * (kept.any(axis=1, keepdims=True) if own_cells else kept)
    rows, sites = np.flatnonzero(codes.any(axis=1)), np.flatnonzero(used.any(axis=(1, 2)))
    names = [name for name, gap in gaps.items() if gap.any()]
    if not len(rows):
        raise InputError(
            f"{listing(names)} is missing wherever an animal was caught. Give it, or leave it out."
        )
    index, examples = distinct_rows(data.site[rows], data.primary[rows], *codes[rows].T)
    examples, count = rows[examples], len(sites)
    padded = np.pad(sites, (0, padded_size(count, True) - count if batched else 0), "edge")
    return Visits(
        data=data,
        sites=padded,
        count=count,
        used=used[padded],
        values={name: x[padded] if len(x) > 1 else x for name, x in values.items() if name not in _RESERVED},
        site=np.searchsorted(sites, data.site[examples]),
        primary=data.primary[examples],
        codes=codes[examples],
        freq=np.bincount(index, data.freq[rows]),
        cautions=_dropped(data, used, names, int(data.freq.sum() - data.freq[rows].sum())),
    )


def site_grid(visits: Visits) -> Grid:
    own = [name for name in visits.values if name in visits.data.covariates or name == SITE]
    variables = {
        name: to_variable(visits.values[name][:, 0]) for name in own if visits.values[name][0].size == 1
    }
    used = np.ones((len(visits.sites), 1), bool)
    return Grid(variables, used, lambda site, _: visits.place(site), visits.weights, keys=_keys(variables))


def single_cell() -> Grid:
    return Grid({}, np.ones((1, 1), bool), lambda *_: "all sites", np.ones(1))


def period_grid(visits: Visits, bayesian: bool) -> Grid:
    variables = {name: to_variable(x[..., 0]) for name, x in visits.values.items() if x.shape[2] == 1}
    keys = _keys(variables) | {"Primary": "primary"}
    variables |= _periods(visits.data, np.arange(len(visits.data.primaries))[None, :], bayesian)
    return Grid(variables, visits.visited, visits.place, visits.weights, keys=keys, clock="primary")


def detection_grid(
    visits: Visits, wanted: Sequence[str], recaptures: bool, bayesian: bool
) -> tuple[Grid, np.ndarray, np.ndarray | None]:
    """The grid, with the intervals twice over; each visit's row in it; and the cells at which p is 0."""
    data, (site, primary) = visits.data, np.nonzero(visits.visited)
    values = {
        name: np.broadcast_to(x, (*visits.used.shape[:2], x.shape[2]))[site, primary]
        for name, x in visits.values.items()
        if name in wanted and name not in data.occasion_covariates
    }
    periods = primary * bool({"primary", "Primary"} & set(wanted))
    index, examples = distinct_rows(
        periods, *visits.used[site, primary].T, *(c for x in values.values() for c in x.T)
    )
    if len(visits.sites) > visits.count and len(examples) > 4:
        examples = np.pad(examples, (0, padded_size(len(examples), True) - len(examples)), "edge")
    profile = np.zeros(visits.visited.shape, int)
    profile[site, primary] = index
    intervals, after = np.tile(np.arange(data.occasions), 2), np.arange(2 * data.occasions) >= data.occasions
    # Those not in use are there to be offered as remedies for an unknown term.
    variables: dict[str, Variable] = {name: np.zeros((1, 1)) for name in visits.values}
    variables |= {
        name: to_variable(x[examples][:, intervals if x.shape[1] > 1 else [0]]) for name, x in values.items()
    }
    keys = _keys(variables) | dict.fromkeys([*data.occasion_covariates, "Interval"], "interval")
    variables |= {
        name: to_variable(x.to_numpy()[None, intervals]) for name, x in data.occasion_covariates.items()
    }
    variables |= _periods(data, periods[examples, None], bayesian) if len(data.primaries) > 1 else {}
    variables["interval"] = to_factor(intervals[None, :] + 1, deviations=bayesian)
    variables["Interval"] = intervals[None, :] - bayesian * (data.occasions - 1) / 2
    variables["c"] = 1.0 * after[None, :]
    surveyed = visits.used[site[examples], primary[examples]]
    used = np.hstack([surveyed, surveyed & (surveyed.cumsum(axis=1) > 1) & recaptures])
    absent = ~np.hstack([surveyed, surveyed & recaptures])

    def place(row: int, column: int) -> str:
        return (
            f"{visits.place(site[examples[row]], primary[examples[row]])}, interval {intervals[column] + 1}"
        )

    weights = np.bincount(index, visits.weights[site], len(examples))
    grid = Grid(
        variables, used, place, weights, 1.0 - after, keys | {"c": "", "Primary": "primary"}, "interval"
    )
    return grid, profile, None if not absent.any() else absent[:1] if (absent == absent[0]).all() else absent


def _covariate(data: SiteData, name: str) -> np.ndarray:
    if name in data.covariates:
        return data.covariates[name].to_numpy()[:, None, None]
    names = np.array(data._varying[name], object)
    text = any(data.covariates[each].dtype == object for each in names.flat if each)
    values = np.full((len(data.sites), *names.shape), None if text else np.nan)
    for at, each in np.ndenumerate(names):
        if each:
            column = data.covariates[each].to_numpy()
            recode = text and column.dtype != object
            values[:, *at] = [None if np.isnan(x) else number_label(x) for x in column] if recode else column
    return values


def _keys(variables: dict[str, Variable]) -> dict[str, str | None]:
    return {name: name if few(variable) else None for name, variable in variables.items()}


def _periods(data: SiteData, codes: np.ndarray, bayesian: bool) -> dict[str, Variable]:
    trend = codes - bayesian * (len(data.primaries) - 1) / 2
    return {"primary": Factor(codes, data.primaries, deviations=bayesian), "Primary": trend}


def _place(data: SiteData, site: int, primary: int | None) -> str:
    timed = primary is not None and len(data.primaries) > 1
    return f"site {data.sites[site]}" + (f" in period {data.primaries[primary or 0]}" if timed else "")


def _dropped(data: SiteData, used: np.ndarray, names: list[str], histories: int) -> list[str]:
    found, lost = [], data.surveyed & ~used
    if lost.any():
        visits = lost.any(axis=2) & ~used.any(axis=2)
        places = listing(_place(data, *at) for at in np.argwhere(lost.any(axis=2)).tolist())
        found.append(
            f"Dropped because {listing(names)} is missing: {visits.sum()} whole visits, {lost[~visits].sum()} other "
            f"intervals and {histories} histories, at {places}."
        )
    if len(empty := np.flatnonzero(~used.any(axis=(1, 2)))):
        found.append(
            f"{len(empty)} sites have no visit, and are not in N: {listing(data.sites[at] for at in empty)}."
        )
    return found
