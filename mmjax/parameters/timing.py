"""The span of time to which coefficients refer, so that default priors do not depend on the unit of time.

A prior that is weak for survival over a month overrides the data for survival over a day. So under MCMC the
formulas for phi and f are for a typical interval of the survey, and the rates are turned into rates for one
unit when they are reported.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.formula.design import Design, build_design
from mmjax.models.model import Model
from mmjax.parameters.labels import split_name

OVER_TIME = ("phi", "f")  # the rates that are for a span of time
_DURATIONS = ("Time", "Age", "Cohort")
_FAR_LONGER = 4.5  # times; a prior for the short intervals would then pull survival over the long ones down


@dataclass(frozen=True)
class Timing:
    span: float = 1.0  # in the units of the data
    durations: Sequence[str] = ()  # the variables that count those units
    cautions: Sequence[str] = ()

    def in_spans(self, data: Histories) -> Histories:
        return data if self.span == 1 else replace(data, intervals=data.intervals / self.span)

    def prior_scales(self, design: Design) -> dict[str, float]:
        """For each column such as Time, the factor by which it would change if it counted spans."""
        timed, found = [name for name in design.formula.variables if name in self.durations], {}
        if self.span == 1 or not timed:
            return {}
        variables = {name: np.asarray(design.grid.variables[name]) / self.span for name in timed}
        grid = replace(design.grid, variables={**design.grid.variables, **variables})
        with suppress(InputError):  # as for log(Age - 1)
            for label, column in build_design(design.formula, grid, "").columns.items():
                old = design.columns.get(label, 0 * column)
                factor = np.abs(column).max() / np.abs(old).max() if old.any() else 1.0
                if not np.isclose(factor, 1) and np.allclose(column, factor * old):
                    found[label] = float(factor)
        return found


def typical_interval(data: Histories) -> float:
    """The median; or, where most of the time passes in far longer gaps, as between seasons, the median by time."""
    ordered = np.sort(data.intervals) if len(data.intervals) else np.ones(1)
    median, by_time = (
        ordered[(len(ordered) - 1) // 2],
        ordered[np.argmax(2 * ordered.cumsum() >= ordered.sum())],
    )
    return float(by_time if by_time > _FAR_LONGER * median else median)


def is_coefficient_over_time(name: str) -> bool:
    """Such as beta_phi[Intercept] or sigma_f."""
    return split_name(name)[0].partition("_")[2] in OVER_TIME


def choose_timing(model: Model, time_unit: float | None, data: Histories, bayesian: bool) -> Timing:
    """A prior or a fixed value that the user gives for a coefficient is meant for one unit, unless they say."""
    if not bayesian:
        return Timing()
    own = {
        *data.covariates,
        *data.occasion_covariates,
        *(x for table in model.design.values() for x in table),
    }
    durations, typical = [name for name in _DURATIONS if name not in own], typical_interval(data)
    recruits = [name for name, value in model.fixed.items() if split_name(name)[0] == "f" and value]
    if time_unit is not None:
        if recruits and time_unit != 1:
            raise InputError(
                f"{recruits[0]} can be fixed above 0 only for one unit of time. Leave out time_unit."
            )
        return Timing(float(time_unit), durations)
    given = [*model.priors, *model.fixed]
    pinned = recruits + [name for name in given if is_coefficient_over_time(name)]
    if not pinned:
        return Timing(typical, durations)
    unset = [
        rate
        for rate in OVER_TIME
        if rate in model.formulas and not {rate, f"beta_{rate}", f"beta_{rate}[Intercept]"} & set(given)
    ]
    caution = (
        f"As {pinned[0]} is given, the coefficients are for one unit of time, though a typical interval is "
        f"{typical:g}. On that scale the default prior of beta_{''.join(unset[:1])} may override the data. Give it a "
        f"prior, or set time_unit (--time-unit) to {typical:g} and give your values for that span."
    )
    return Timing(1.0, durations, [caution] * bool(unset and not 0.5 <= typical <= 2))
