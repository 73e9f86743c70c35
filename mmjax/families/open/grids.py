"""The grids on which the formulas of open families are evaluated: time, age and cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories, first_occasion, last_occasion
from mmjax.errors import InputError
from mmjax.families.open.survival import Probability, Survival
from mmjax.formula.grid import Factor, Grid, Variable, number_label, to_factor
from mmjax.histories.profiles import Profiles, cell_namer, grid_variables
from mmjax.parameters import quadrature
from mmjax.parameters.rates import Rate

COHORT_TERMS = ("age", "Age", "cohort", "Cohort")
MOST_TABLE_CELLS = 50_000_000
Bins = Sequence[float] | Mapping[str, Sequence[float]] | None


@dataclass(frozen=True)
class Ageing:
    age_bins: Bins
    cohort_bins: Bins
    initial_age: float | str  # or the covariate that holds it


def by_cohort(profiles: Profiles, occasions: int) -> Profiles:
    """Latent groups, each once for every occasion of first capture."""
    group = np.repeat(np.arange(len(profiles)), occasions)
    return replace(
        profiles,
        covariates=profiles.covariates.iloc[group].reset_index(drop=True),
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
    if name not in profiles.covariates or not pd.api.types.is_float_dtype(profiles.covariates[name]):
        raise InputError(f"initial_age must be a number or a numeric column of the data, not {name!r}.")
    return profiles.covariates[name].to_numpy()[:, None]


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


def crude_rates(data: Histories, bayesian: bool) -> dict[str, float]:
    """Starting values for maximum likelihood. p is the share seen of those known to be alive (Manly and
    Parr 1968), and phi follows from the share of releases that were seen again.
    """
    if bayesian:
        return {}
    first, last, detections = first_occasion(data), last_occasion(data), (data.codes > 0).sum(axis=1)
    surveys = data.surveyed.cumsum()
    between = np.maximum(surveys[last] - surveys[first] - 1, 0)
    p = (data.freq @ np.maximum(detections - 2, 0) + 1) / (data.freq @ between + 2)
    returns = (data.freq @ (detections - 1) + 1) / (releases(data) + 2)
    phi = np.clip(returns / (p + returns * (1 - p)), 0.05, 0.95) ** (1 / data.intervals.mean())
    return {"phi": float(np.clip(phi, 1e-80, 1 - 1e-15)), "p": float(np.clip(p, 0.05, 0.95))}


def releases(data: Histories) -> int:
    """The captures after which an animal could be seen again."""
    final = data.lost | (last_occasion(data) == np.flatnonzero(data.surveyed)[-1])
    return int(data.freq @ ((data.codes > 0).sum(axis=1) - final))


def build_survival(data: Histories, phi: Rate, p: Rate, bayesian: bool) -> Survival:
    def probability(rate: Rate, length: int) -> Probability:
        nodes = quadrature.node_count(data.occasions, rate.link, bayesian) * rate.design.formula.heterogeneity
        # Where p has no column for the first occasion, any value serves: it cancels.
        kind = np.pad(rate.compact.kind, (length - len(rate.compact.kind), 0))
        return Probability(rate.compact.predictor, kind, rate.link, nodes)

    survival = Survival(
        phi=probability(phi, data.occasions - 1),
        p=probability(p, data.occasions),
        surveyed=data.surveyed,
        intervals=None if (data.intervals == 1).all() else data.intervals,
        losses=bool(data.lost.any()),
    )
    varying = survival.phi.predictor.own is not None or survival.p.predictor.own is not None
    cells = max(survival.p.nodes, 1) * max(survival.phi.nodes * data.occasions, 1) * data.occasions
    if cells * (len(phi.design.grid.used) if varying else 1) > MOST_TABLE_CELLS:
        raise InputError(
            "This model is too large: 'h' must be summed out for too many occasions and distinct animals. "
            "Drop 'h' or an individual covariate, or pool occasions."
        )
    return survival
