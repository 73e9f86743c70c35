"""The primary periods of some histories, and the grid of detection within them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories, primary_of
from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid, Variable, to_factor, to_variable
from mmjax.histories.profiles import Profiles, cell_namer, grid_variables
from mmjax.parameters.declare import Draft

TERMS = ("primary", "Primary", "secondary")


def starts_of(data: Histories) -> np.ndarray:
    """The first occasion of each primary period."""
    return np.flatnonzero(np.append(True, data.intervals > 0))


def secondary_of(data: Histories) -> np.ndarray:
    """Each occasion's place in its primary period, counted from 0."""
    return np.arange(data.occasions) - starts_of(data)[primary_of(data)]


def by_primary(data: Histories) -> Histories:
    """With an occasion for each primary period. Covariates that change within one are left out."""
    starts, primary = starts_of(data), primary_of(data)
    table = data.occasion_covariates
    steady = [name for name in table if table[name].groupby(primary).nunique(dropna=False).max() == 1]
    return replace(
        data,
        codes=np.maximum.reduceat(data.codes, starts, axis=1),
        known=data.linked,
        _encounters=None
        if data._encounters is None
        else np.bitwise_or.reduceat(data._encounters, starts, axis=1),
        sampled=None,
        surveyed=np.maximum.reduceat(data.surveyed, starts),
        occasion_covariates=pd.DataFrame(table[steady].iloc[starts]).reset_index(drop=True),
        intervals=data.intervals[data.intervals > 0],
    )


def check_steady(data: Histories, steps: Histories, draft: Draft, name: str) -> None:
    """For a rate between the primary periods."""
    for variable in draft.formula(name).variables:
        if variable in data.occasion_covariates and variable not in steps.occasion_covariates:
            raise InputError(
                f"{variable} changes within a primary period, so the formula for {name} cannot use it. Give it one "
                "value for all the occasions of a period."
            )


def detection_grid(data: Histories, steps: Histories, profiles: Profiles, draft: Draft) -> Grid:
    """It has the occasions twice over: before an animal's first capture in a primary period, and after it."""
    columns = np.arange(2 * data.occasions)
    occasions, after = columns % data.occasions, columns >= data.occasions
    primary, secondary = primary_of(data)[occasions], secondary_of(data)[occasions]
    for name in ("c", *TERMS):
        if name in draft.formula("p").variables and name in (*data.covariates, *data.occasion_covariates):
            raise InputError(f"The name {name!r} has two meanings. Rename the covariate.")
    variables, keys = grid_variables(steps, profiles, primary, draft.variables, draft.bayesian)
    several, number = draft.bayesian and steps.occasions > 1, 1.0 + occasions[None, :]
    keys = {name: "primary" if key == "time" else key for name, key in keys.items()}
    periods = variables["time"]
    assert isinstance(periods, Factor)
    own: dict[str, Variable] = {
        "time": to_factor(number, draft.bayesian),
        "Time": number - (number.mean() if draft.bayesian else 1),
        "primary": replace(periods, deviations=several),
        "Primary": variables["Time"],
        "secondary": to_factor(1.0 + secondary[None, :], draft.bayesian),
        "c": after[None, :].astype(float),
    }
    keys |= {"Time": "time", "primary": "primary", "Primary": "primary", "secondary": "secondary", "c": ""}
    for name in [name for name in data.occasion_covariates if name not in (*steps.occasion_covariates, *own)]:
        own[name], keys[name] = (
            to_variable(data.occasion_covariates[name].to_numpy()[None, occasions]),
            "time",
        )
    surveys = data.surveyed.cumsum() - data.surveyed
    earlier = (surveys - surveys[starts_of(data)][primary_of(data)])[occasions] > 0
    used = data.surveyed[occasions] & (earlier | ~after)
    used = used & (primary >= profiles.first[:, None]) & (primary <= profiles.last[:, None])
    counted = replace(data, intervals=np.ones(data.occasions - 1), first_time=1.0)
    place = cell_namer(counted, profiles, occasions)
    return Grid(variables | own, used, place, profiles.weights, 1.0 - after, keys)
