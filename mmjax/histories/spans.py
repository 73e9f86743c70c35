"""The span of time that suits a survey (see `parameters.timing`)."""

from dataclasses import replace

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.models.model import Model
from mmjax.parameters.labels import split_name
from mmjax.parameters.timing import Timing, is_coefficient_of

_DURATIONS = ("Time", "Age", "Cohort")
_FAR_LONGER = 4.5  # times; a prior for the short intervals would then pull survival over the long ones down


def typical_interval(data: Histories) -> float:
    """The median; or, where most of the time passes in far longer gaps, as between seasons, the median by time."""
    ordered = np.sort(data.intervals[data.intervals > 0]) if data.intervals.any() else np.ones(1)
    if ordered[0] == ordered[-1]:
        return float(ordered[0])
    median, by_time = (
        ordered[(len(ordered) - 1) // 2],
        ordered[np.argmax(2 * ordered.cumsum() >= ordered.sum())],
    )
    return float(by_time if by_time > _FAR_LONGER * median else median)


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
    rates = model._over_time
    recruits = [name for name, value in model.fixed.items() if split_name(name)[0] == "f" in rates and value]
    if time_unit is not None:
        if recruits and time_unit != 1:
            raise InputError(
                f"{recruits[0]} can be fixed above 0 only for one unit of time. Leave out time_unit."
            )
        return Timing(float(time_unit), durations, rates=rates)
    given = [*model.priors, *model.fixed]
    pinned = recruits + [name for name in given if is_coefficient_of(name, rates)]
    if not pinned:
        return Timing(typical, durations, rates=rates)
    unset = [
        rate
        for rate in rates
        if rate in model.formulas and not {rate, f"beta_{rate}", f"beta_{rate}[Intercept]"} & set(given)
    ]
    caution = (
        f"As {pinned[0]} is given, the coefficients are for one unit of time, though a typical interval is "
        f"{typical:g}. On that scale the default prior of beta_{''.join(unset[:1])} may override the data. Give it a "
        f"prior, or set time_unit (--time-unit) to {typical:g} and give your values for that span."
    )
    return Timing(1.0, durations, [caution] * bool(unset and not 0.5 <= typical <= 2), rates)


def in_spans(data: Histories, timing: Timing) -> Histories:
    return data if timing.span == 1 else replace(data, intervals=data.intervals / timing.span)
