"""Animals sorted into profiles by the covariates that a model uses, and the grids that formulas see."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import softmax

from mmjax.data.histories.histories import Histories, first_occasion, has_matching, last_occasion, place
from mmjax.errors import InputError, listing
from mmjax.formula.grid import Factor, Variable, number_label, to_factor, to_variable
from mmjax.histories.measured.measures import Measure, read_measures
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import few
from mmjax.runtime.arrays import distinct_rows

MOST_GROUPS = 30

Columns = dict[str, np.ndarray]  # a DataFrame takes longer to index than a small data set does to bind


@dataclass(frozen=True)
class Profiles:
    """If `latent`, an animal's group may be unknown or depend on the matching. The profiles are then all
    the groups, and their shares of the animals seen are parameters. Otherwise they are the distinct rows.
    """

    covariates: Columns  # one value a profile
    latent: bool
    of_row: np.ndarray
    allowed: np.ndarray  # for each row, one bit for each group to which it may belong
    mixture: bool  # some row's group is unknown
    group: np.ndarray  # of each profile
    group_labels: tuple[str, ...]  # empty without groups
    weights: np.ndarray  # animals in each profile
    first: np.ndarray  # each profile's earliest capture,
    example: np.ndarray  # a row that has it,
    last: np.ndarray  # and the last occasion on which one of its animals could be seen
    measures: tuple[Measure, ...] = ()
    # With a measured covariate in the formulas, each latent group has a profile for each of these values of it.
    nodes: int = 1

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def measured(self) -> list[str]:
        return [each.name for each in self.measures]

    @property
    def membership(self) -> np.ndarray:
        """[profile, group]: the animals seen."""
        return np.eye(self.group.max() + 1)[self.group] * self.weights[:, None]

    @property
    def floors(self) -> dict[str, float]:
        """The animals seen, under the names of the totals."""
        seen = np.bincount(self.group, self.weights)
        return {"N": seen.sum()} | {f"N[{label}]": count for label, count in zip(self.group_labels, seen)}

    @property
    def basis(self) -> dict[str, str]:
        """Latent groups are data that the likelihood explains; other covariates are taken as given."""
        modelled = sorted(self.covariates) if self.latent and len(self) > 1 else []
        modelled = [name for name in modelled if name not in self.measured]
        return {"the groups that they model": listing(modelled) or "none"}


def covariate_columns(data: Histories, name: str) -> list[str]:
    """The column of this name, or else the columns name1, name2, ... of a time-varying covariate."""
    if name in data.covariates:
        return [name]
    return [
        column for column in data.covariates if re.fullmatch(rf"{re.escape(name)}[._]?\d+(\.\d+)?", column)
    ]


def build_profiles(
    data: Histories, variables: Sequence[str], draft: Draft, by_cohort: bool = False, shares: bool = False
) -> Profiles:
    """`shares` asks for latent groups wherever there are groups."""
    if draft.measured:
        return latent_profiles(data, variables, draft)
    table = _in_use(data, variables)
    grouping = [
        name
        for name in table
        if name in data.groups or name in variables and data.covariates[name].dtype == object
    ]
    unknown = draft.bayesian and any(pd.isna(table[name]).any() for name in grouping)
    if has_matching(data) or (grouping and shares) or (unknown and grouping == list(table)):
        return _latent(data, table)
    first, last = first_occasion(data), np.where(data.lost, last_occasion(data), data.occasions - 1)
    of_row, examples = distinct_rows(first * by_cohort, *table.values())
    by_first = np.lexsort([first, of_row])
    earliest = by_first[np.searchsorted(of_row[by_first], np.arange(len(examples)))]
    latest = np.zeros(len(examples), int)
    np.maximum.at(latest, of_row, last)
    if draft.batched and len(examples) > 4:  # copies with no animals, so that data sets share a shape
        spare = (0, (1 << (len(examples) - 1).bit_length()) - len(examples))
        examples, earliest, latest = (np.pad(x, spare, "edge") for x in (examples, earliest, latest))
    covariates = take_columns(table, examples)
    group, labels = _label_groups({name: covariates[name] for name in grouping}, len(examples))
    return Profiles(
        covariates=covariates,
        latent=False,
        of_row=of_row,
        allowed=np.ones(len(of_row), int),
        mixture=False,
        group=group,
        group_labels=labels,
        weights=np.bincount(of_row, data.freq, len(examples)),
        first=first[earliest],
        example=earliest,
        last=latest,
    )


def group_profiles(data: Histories, variables: Sequence[str]) -> Profiles:
    """Latent groups, for a family in which animals never seen need their covariates too."""
    return _latent(data, _in_use(data, variables))


def latent_profiles(data: Histories, variables: Sequence[str], draft: Draft) -> Profiles:
    """The same, with any measured covariates."""
    if draft.measured and not draft.bayesian:
        raise InputError(
            "A covariate that is measured with error needs MCMC (--method mcmc). To take the measurements as exact, "
            "leave out measured."
        )
    groups = group_profiles(data, [name for name in variables if name not in draft.measured])
    if not draft.measured:
        return groups
    groups = replace(
        groups, measures=read_measures(data, draft.measured, variables, groups.allowed, len(groups))
    )
    return next(
        (_at_nodes(groups, each, each.nodes) for each in groups.measures if each.nodes is not None), groups
    )


def _at_nodes(groups: Profiles, measure: Measure, nodes: np.ndarray) -> Profiles:
    count = nodes.shape[1]
    group, offsets = groups.group.repeat(count), (nodes - nodes.mean(axis=1, keepdims=True)) / measure.within
    return replace(
        groups,
        covariates=take_columns(groups.covariates, group)
        | {measure.name: np.maximum(nodes.ravel(), measure.floor)},
        of_row=groups.of_row * count + count // 2,
        mixture=True,
        group=group,
        weights=(groups.weights[:, None] * softmax(-(offsets**2) / 2, axis=1)).ravel(),
        first=groups.first[group],
        example=groups.example[group],
        last=groups.last[group],
        nodes=count,
    )


def take_columns(table: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in table.items()}


def _in_use(data: Histories, variables: Sequence[str]) -> Columns:
    used = [column for name in variables for column in covariate_columns(data, name)]
    return {name: data.covariates[name].to_numpy() for name in dict.fromkeys([*data.groups, *used])}


def _label_groups(table: Columns, rows: int) -> tuple[np.ndarray, tuple[str, ...]]:
    if not table:
        return np.zeros(rows, int), ()
    factors = {name: to_factor(values) for name, values in table.items()}
    found, group = np.unique(
        np.stack([f.codes for f in factors.values()], axis=1), axis=0, return_inverse=True
    )
    labels = tuple(
        ", ".join(f"{name}={(*f.levels, 'unknown')[code]}" for (name, f), code in zip(factors.items(), codes))
        for codes in found
    )
    return group.ravel(), labels


def _one_group(data: Histories) -> Profiles:
    rows = len(data.ids)
    return Profiles(
        covariates={},
        latent=True,
        of_row=np.zeros(rows, int),
        allowed=np.ones(rows, int),
        mixture=False,
        group=np.zeros(1, int),
        group_labels=(),
        weights=np.array([data.freq.sum()], float),
        first=np.zeros(1, int),
        example=np.zeros(1, int),
        last=np.array([data.occasions - 1]),
    )


def _latent(data: Histories, table: Columns) -> Profiles:
    if not table:
        return _one_group(data)
    levels = {name: pd.unique(values[pd.notna(values)]) for name, values in table.items()}
    count = math.prod(len(values) for values in levels.values())
    if not 1 <= count <= MOST_GROUPS:
        raise InputError(
            f"The individual covariates {listing(table)} split the animals into {count:,} groups. "
            f"Where animals are unseen, unmatched or of unknown group, they must make from 1 to {MOST_GROUPS}: use "
            "categorical covariates, and state the error of a continuous one (measured, or --measured)."
        )
    crossed = np.indices([len(values) for values in levels.values()])
    covariates = {name: values[at.ravel()] for (name, values), at in zip(levels.items(), crossed)}
    group, labels = _label_groups(covariates, count)
    covariates = take_columns(covariates, np.argsort(group))
    fits = np.ones((len(data.ids), count), bool)
    for name, values in table.items():
        fits &= pd.isna(values)[:, None] | (values[:, None] == covariates[name][None, :])
    return Profiles(
        covariates=covariates,
        latent=True,
        of_row=fits.argmax(axis=1),
        allowed=fits @ (1 << np.arange(count)),
        mixture=bool((fits.sum(axis=1) > 1).any()),
        group=np.arange(count),
        group_labels=labels,
        weights=data.freq @ (fits / fits.sum(axis=1, keepdims=True)),
        first=np.zeros(count, int),
        example=fits.argmax(axis=0),
        last=np.full(count, data.occasions - 1),
    )


def grid_variables(
    data: Histories, profiles: Profiles, occasions: np.ndarray, wanted: Sequence[str], bayesian: bool
) -> tuple[dict[str, Variable], dict[str, str | None]]:
    """The variables of a grid whose columns are these occasions, and how each is labelled (see `Rate`).

    MCMC follows multimark, with a centred trend and a deviation for every occasion. Maximum likelihood
    follows marked, with a trend from 0 and treatment contrasts.
    """
    times = data.times[occasions]
    variables: dict[str, Variable] = dict(zip(("time", "Time"), _clock(times.tobytes(), bayesian)))
    keys: dict[str, str | None] = {"Time": "time"}
    for name in [*data.occasion_covariates, *data.covariates]:
        if name in wanted and (
            name in variables or name in data.occasion_covariates and name in data.covariates
        ):
            raise InputError(f"The name {name!r} has two meanings. Rename the covariate.")
    for name in data.occasion_covariates:
        if name not in variables:
            variables[name], keys[name] = (
                to_variable(data.occasion_covariates[name].to_numpy()[None, occasions]),
                "time",
            )
    for name in dict.fromkeys([*wanted, *data.covariates]):
        columns = covariate_columns(data, name)
        if name in variables or not columns:
            continue
        if not set(columns) <= set(profiles.covariates):
            variables[name] = np.zeros((1, 1))  # not in use, but offered as a remedy for an unknown term
        elif columns == [name]:
            variables[name] = to_variable(profiles.covariates[name][:, None])
            listed = profiles.latent or name in data.groups or few(variables[name])
            keys[name] = name if listed and name not in profiles.measured else None
        else:
            variables[name] = _time_varying(
                {each: profiles.covariates[each] for each in columns}, name, times
            )
            keys[name] = name if few(variables[name]) else None
    return variables, keys


@lru_cache(maxsize=32)
def _clock(packed_times: bytes, bayesian: bool) -> tuple[Factor, np.ndarray]:
    """The occasions as a factor and as a trend. Every data set of a study shares them."""
    times = np.frombuffer(packed_times)[None, :]
    factor = to_factor(times, deviations=bayesian)
    trend = times - (np.unique(times).mean() if bayesian else times.min())
    factor.codes.flags.writeable = trend.flags.writeable = False
    return factor, trend


def _time_varying(table: Columns, name: str, times: np.ndarray) -> Variable:
    by_time = {number_label(float(column[len(name) :].lstrip("._"))): column for column in table}
    text = any(table[column].dtype == object for column in table)
    values = np.full((len(next(iter(table.values()))), len(times)), None if text else np.nan)
    for at, time in enumerate(times):
        if number_label(time) in by_time:
            column = table[by_time[number_label(time)]]
            recode = text and column.dtype != object
            values[:, at] = [None if np.isnan(x) else number_label(x) for x in column] if recode else column
    return to_variable(values)


def cell_namer(data: Histories, profiles: Profiles, occasions: np.ndarray) -> Callable[[int, int], str]:
    def name(profile: int, column: int) -> str:
        occasion = f"occasion {number_label(data.times[occasions[column]])}"
        if profiles.latent or not profiles.covariates:
            return occasion
        return f"{place(data, int(profiles.example[profile]))}, {occasion}"

    return name
