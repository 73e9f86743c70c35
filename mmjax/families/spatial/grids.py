"""The cells that the formulas see, and the rates that are declared on them.

Detection has a row for each profile of animals and each kind of station. Its columns are the occasions, for each
channel (the left flank, the right, both at once) and each state (not yet seen, seen elsewhere, seen at this station).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from mmjax.data.cells.codes import TOGETHER
from mmjax.data.histories.histories import has_matching, place
from mmjax.data.traps.detections import Detections
from mmjax.data.traps.survey import Survey
from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid, Variable, to_variable
from mmjax.histories.profiles import (
    MOST_GROUPS,
    Profiles,
    build_profiles,
    covariate_columns,
    grid_variables,
    group_profiles,
)
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import Label, few, split_name
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import FLAT, normal
from mmjax.parameters.rates import Rate
from mmjax.runtime.arrays import distinct_rows

CHANNELS = ("left", "right", "both")
AT_ONCE = {"lambda0": "lambda_both", "g0": "g_both"}  # each rate's name in the last of them
OWN_TERMS = ("bk", "side", "both", "trap", "cameras", "session", "Session", "x", "y")
_MOST_CELLS = 30_000_000
_SIGMA_UNIT = 0.3  # a change in log sigma moves the log hazard at a typical detection some three times as far
# By the peak's link: the mean and sd of its intercept's prior, which put it near 0.05, and the variance of the others'.
_PEAK_PRIORS = dict.fromkeys(["log", "logit", "cloglog"], (-3.0, 3.0, 1.75)) | {"probit": (-1.7, 1.5, 0.6)}


@dataclass(frozen=True)
class Sensors:
    """Where each station's occasions lie on the grid of detection."""

    effort: np.ndarray  # [station, channel, occasion]
    kind: np.ndarray  # of each station
    states: int
    grid: Grid

    @property
    def flanks(self) -> bool:
        return bool(self.effort[:, 1:2].any())

    def cube(self, values: np.ndarray) -> np.ndarray:
        """[profile, kind, state, channel, occasion], from values on the grid."""
        return values.reshape(-1, self.kind.max() + 1, self.states, *self.effort.shape[1:])


class Kinds(NamedTuple):
    """The distinct values that a rate can have."""

    predictor: Predictor
    of_cell: np.ndarray  # on its grid
    link: str
    second: int  # what class 2 adds to the number of a kind; 0 without `h2`


def kinds_of(rate: Rate) -> Kinds:
    packed, rows = rate.compact, len(rate.design.grid.used)
    examples = np.unique(packed.kind, return_index=True)[1]
    cells = np.repeat(np.arange(rows), len(examples)), np.tile(examples, rows)
    predictor, index = rate.distinct(*cells, far=60)
    second = len(predictor.shared) * rate.design.formula.two_classes
    return Kinds(predictor, index.reshape(rows, -1)[:, packed.kind], rate.link, second)


def sort_animals(data: Detections, draft: Draft, conditional: bool) -> Profiles:
    """Groups are modelled only where something rests on them, so that a column of sexes alone changes no likelihood."""
    histories = data.histories
    used = [column for name in draft.variables for column in covariate_columns(histories, name)]
    kept = histories._groups_chosen or has_matching(histories)
    histories = replace(histories, groups=tuple(x for x in histories.groups if kept or x in used))
    for name in dict.fromkeys([*histories.groups, *used]):
        column = histories.covariates[name]
        if conditional and column.isna().any():
            raise InputError(
                f"{place(histories, int(column.isna().argmax()))} has no {name}, which a conditional fit needs. "
                "Give it; or, for a group such as sex, leave out conditional, and an unknown one is summed out."
            )
        if (
            not conditional
            and name not in histories.groups
            and column.nunique() > min(MOST_GROUPS, len(column) / 3)
        ):
            raise InputError(
                f"The individual covariate {name} has {column.nunique()} values, and those of the animals never "
                "seen are not known. Fit it with conditional (--conditional), or cut it into classes."
            )
    if conditional:
        return build_profiles(histories, draft.variables, replace(draft, batched=False))
    return group_profiles(histories, draft.variables)


def lay_out(data: Detections, profiles: Profiles, draft: Draft) -> Sensors:
    survey, histories = data._survey, data.histories
    effort = (survey.effort + survey.paired)[:, None]
    if histories.data_type != "single":
        effort = np.concatenate([effort, effort, survey.paired[:, None]], axis=1)
    elif (data.side == TOGETHER).any():
        effort = np.concatenate([effort, 0 * effort, survey.paired[:, None]], axis=1)
    states = 3 if {"c", "bk"} & set(draft.variables) else 1
    state, channel, occasion = np.indices((states, *effort.shape[1:])).reshape(3, 1, -1)
    columns = {"cameras": np.where(survey.paired.any(axis=1), 2.0, 1.0)} | {
        name: x.to_numpy() for name, x in survey.covariates.items()
    }
    places = _Places(
        survey, survey.session, columns | {"trap": np.array(survey.names, object)}, survey.xy, draft
    )
    kinds = len(places.examples)
    if len(profiles) * kinds * state.size > _MOST_CELLS:
        raise InputError(
            "The formulas tell too many animals, stations and occasions apart. Use longer occasions."
        )
    variables, keys = grid_variables(histories, profiles, occasion[0], draft.terms, draft.bayesian)
    variables = {
        name: _on_rows(x, np.repeat(np.arange(len(profiles)), kinds)) for name, x in variables.items()
    }
    own = {
        name: _on_rows(x, np.tile(np.arange(kinds), len(profiles))) for name, x in places.variables.items()
    }
    own |= {"c": (state > 0) * 1.0, "bk": (state > 1) * 1.0}
    if effort.shape[1] > 1:
        own |= {"side": Factor(channel, CHANNELS), "both": (channel == 2) * 1.0}
    for name in own.keys() & variables.keys() & set(draft.terms):
        raise InputError(f"The name {name!r} has two meanings. Rename the covariate.")
    working = np.zeros((kinds, *effort.shape[1:]), bool)
    np.logical_or.at(working, places.kind, effort > 0)
    used = np.tile(working.reshape(kinds, -1), (len(profiles), states)) & ((state == 0) | (occasion > 0))

    def name_cell(row: int, column: int) -> str:
        animal = "" if profiles.latent else f"{place(histories, int(profiles.example[row // kinds]))}, "
        return f"{animal}station {survey.names[places.examples[row % kinds]]}, occasion {occasion[0, column] + 1}"

    weights = np.outer(profiles.weights, np.bincount(places.kind)).ravel()
    keys |= places.keys | {"both": ""}
    grid = Grid(own | variables, used, name_cell, weights, ((state == 0) & (channel == 0))[0] * 1.0, keys)
    return Sensors(effort, places.kind, states, grid)


class _Places:
    """Stations or cells, sorted into kinds by the variables in use."""

    def __init__(
        self,
        survey: Survey,
        session: np.ndarray,
        columns: Mapping[str, np.ndarray],
        xy: np.ndarray,
        draft: Draft,
    ) -> None:
        table = {**dict(zip("xy", xy.T)), **columns}
        used = {name: values for name, values in table.items() if name in draft.variables}
        self.kind, self.examples = distinct_rows(session, *used.values())
        number = session[self.examples, None]
        self.variables: dict[str, Variable] = {
            name: np.zeros((1, 1)) for name in table
        }  # offered as remedies
        self.variables |= {name: to_variable(values[self.examples, None]) for name, values in used.items()}
        self.keys = {name: name if few(self.variables[name]) else None for name in used}
        self.variables |= {"session": Factor(number, survey.sessions), "Session": number * 1.0}
        self.keys["Session"] = "session"


def _on_rows(variable: Variable, rows: np.ndarray) -> Variable:
    if variable.shape[0] == 1:
        return variable
    return replace(variable, codes=variable.codes[rows]) if isinstance(variable, Factor) else variable[rows]


def declare_peak(draft: Draft, name: str, link: str, sensors: Sensors, guess: float) -> None:
    """lambda0 or g0. Both flanks at once have an intercept of their own, and share the other coefficients."""
    mean, sd, variance = _PEAK_PRIORS[link]
    grid, prior = sensors.grid, dist.Normal(mean, sd, validate_args=False)
    views, stems = {name: grid.used}, dict[str, Label]({name: {}})
    if sensors.effort[:, 2:].any():
        grid, both = replace(grid, apart="both"), np.asarray(grid.variables["both"]) == 1
        views = {name: grid.used & ~both, AT_ONCE[name]: grid.used & both}
        stems = {name: {"both": "0"}, AT_ONCE[name]: {"both": "1"}}
    _need_intercept(draft, name)
    own = {"Intercept": prior, "both": prior}
    draft.rate(
        name,
        grid,
        link,
        normal(variance),
        classes=True,
        views=views,
        stems=stems,
        guess=guess,
        exceptions=own,
    )


def declare_sigma(draft: Draft, sensors: Sensors, spacing: float, guess: float) -> None:
    _need_intercept(draft, "sigma")
    for name in (name for name, x in draft.layout.fixed.items() if split_name(name)[0] == "sigma" and x <= 0):
        raise InputError(f"The fixed value of {name} must be a positive distance.")
    exceptions = {"Intercept": dist.Normal(float(np.log(spacing)), 1.5, validate_args=False)}
    draft.rate(
        "sigma",
        sensors.grid,
        "log",
        normal(1.75),
        classes=True,
        guess=guess,
        exceptions=exceptions,
        unit=_SIGMA_UNIT,
    )


def declare_density(draft: Draft, survey: Survey, guess: float) -> np.ndarray:
    """Returns each cell's row in its grid."""
    _need_intercept(draft, "density")
    columns = {name: values[survey.cell_session] for name, values in survey.session_covariates.items()}
    columns |= {str(name): column.to_numpy() for name, column in survey.cell_covariates.items()}
    places = _Places(survey, survey.cell_session, columns, survey.cells, draft)

    def name_cell(row: int, column: int) -> str:
        return "the mask's cell at ({:.10g}, {:.10g})".format(*survey.cells[places.examples[row]])

    used = np.ones((len(places.examples), 1), bool)
    grid = Grid(places.variables, used, name_cell, np.bincount(places.kind) * 1.0, keys=places.keys)
    draft.rate(
        "density",
        grid,
        "log",
        normal(1.75),
        views={"density": used, "D": used},
        stems={"density": {}, "D": {}},
        guess=guess,
        exceptions={"Intercept": FLAT},
    )
    return places.kind


def region_table(survey: Survey, points: np.ndarray, covariates: pd.DataFrame, session: int) -> pd.DataFrame:
    """The variables of density at other places."""
    own = {name: values[session] for name, values in survey.session_covariates.items()}
    own |= dict(zip("xy", points.T)) | {name: covariates[name] for name in covariates}
    return pd.DataFrame(own | {"session": survey.sessions[session], "Session": float(session)})


def _need_intercept(draft: Draft, name: str) -> None:
    given = any(each.partition("[")[0] == f"beta_{name}" for each in draft.layout.priors)
    if draft.bayesian and not (draft.formula(name).intercept or given):
        raise InputError(
            f"The formula for {name} has no intercept, and the default priors of its other coefficients are for "
            f"differences. Keep the intercept, or give beta_{name} a prior."
        )
