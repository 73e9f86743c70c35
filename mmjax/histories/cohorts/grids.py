"""The grids on which the formulas of open families are evaluated: time, age and cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid, Variable, number_label, to_factor
from mmjax.histories.profiles import Profiles, cell_namer, grid_variables, take_columns

COHORT_TERMS = ("age", "Age", "cohort", "Cohort")
Bins = Sequence[float] | Mapping[str, Sequence[float]] | None


@dataclass(frozen=True)
class Ageing:
    age_bins: Bins
    cohort_bins: Bins
    initial_age: float | str  # or the covariate that holds it


class Cohorts(NamedTuple):
    """For a family that follows each animal from its first capture."""

    profiles: Profiles
    at_risk: np.ndarray  # [profile, interval]
    ageing: Ageing | None


def by_cohort(profiles: Profiles, occasions: int) -> Profiles:
    """Latent groups, each once for every occasion of first capture."""
    group = np.repeat(np.arange(len(profiles)), occasions)
    return replace(
        profiles,
        covariates=take_columns(profiles.covariates, group),
        weights=profiles.weights[group] / occasions,
        first=np.tile(np.arange(occasions), len(profiles)),
        example=profiles.example[group],
        last=profiles.last[group],
    )


def open_grid(
    data: Histories,
    profiles: Profiles,
    parameter: str,
    occasions: np.ndarray,
    used: np.ndarray,
    wanted: Sequence[str],
    bayesian: bool,
    ageing: Ageing | None = None,
) -> Grid:
    """A covariate named like an age or cohort term takes its place."""
    variables, keys = grid_variables(data, profiles, occasions, wanted, bayesian)
    used = np.broadcast_to(used, (len(profiles), len(occasions)))
    if ageing is not None:
        cohort = data.times[profiles.first][:, None]
        age = np.zeros((1, 1))
        if {"age", "Age"} & set(wanted):
            age = np.round(data.times[occasions][None, :] - cohort + _initial_age(profiles, ageing), 10)
        own: dict[str, Variable] = {
            "Age": age,
            "Cohort": cohort - data.times[0],
            "age": age,
            "cohort": cohort,
        }
        for name, values, bins in (("age", age, ageing.age_bins), ("cohort", cohort, ageing.cohort_bins)):
            if name in wanted and name not in variables:
                edges = bins.get(parameter) if isinstance(bins, Mapping) else bins
                own[name] = replace(_binned(name, values, edges, used), deviations=bayesian)
        variables = own | variables
    return Grid(variables, used, cell_namer(data, profiles, occasions), profiles.weights, keys=keys)


def _initial_age(profiles: Profiles, ageing: Ageing) -> np.ndarray | float:
    name = ageing.initial_age
    if not isinstance(name, str):
        return float(name)
    if name not in profiles.covariates or profiles.covariates[name].dtype.kind != "f":
        raise InputError(f"initial_age must be a number or a numeric column of the data, not {name!r}.")
    return profiles.covariates[name][:, None]


def _binned(name: str, values: np.ndarray, edges: Sequence[float] | None, used: np.ndarray) -> Factor:
    """Bins hold their upper edge, and the first holds its lower edge too."""
    if edges is None:
        return to_factor(values)
    cuts = np.asarray(edges, float)
    if cuts.ndim != 1 or len(cuts) < 2 or not (np.diff(cuts) > 0).all():
        raise InputError(f"{name}_bins must be two or more increasing numbers, such as [0, 1, 20].")
    outside = used & ((values < cuts[0]) | (values > cuts[-1]))
    if outside.any():
        value = np.broadcast_to(values, used.shape)[outside][0]
        raise InputError(
            f"{name} {value:g} lies outside {name}_bins, {cuts[0]:g} to {cuts[-1]:g}. Widen them."
        )
    codes = np.where(np.isnan(values), -1, np.clip(np.searchsorted(cuts, values) - 1, 0, len(cuts) - 2))
    return Factor(codes, tuple(f"{number_label(a)}to{number_label(b)}" for a, b in zip(cuts, cuts[1:])))
