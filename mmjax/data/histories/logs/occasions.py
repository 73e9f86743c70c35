"""The occasion of each row of a log: from its date, its number or its label."""

import numpy as np

from mmjax.data.histories.logs.by_date import by_date
from mmjax.data.histories.logs.by_number import by_number
from mmjax.data.histories.logs.by_primary import by_primary
from mmjax.data.histories.logs.timed import Timed
from mmjax.data.remarks import flag
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

WAS_CUT = "The log was cut into"


def cut(plan: Plan, rows: np.ndarray, least: int) -> Timed:
    options = plan.options.log
    if options.occasion_length is not None and options.breaks is not None:
        raise InputError("Give occasion_length or breaks, not both.")
    dated = not plan.all("occasion") and bool(plan.all("date", "month"))
    if options.occasion_order is not None and not plan.all("occasion", "primary"):
        raise InputError(
            f"occasion_order needs a column of occasions. Name it with {flag('occasion', 'NAME')}."
        )
    if options.time_zone is not None and not dated:
        raise InputError("time_zone does not apply, as the occasions are not cut from dates. Leave it out.")
    robust = by_primary(plan, rows) if plan.options.primary_periods else None
    timed, first = robust or (by_date if dated else by_number)(plan, rows, least)
    inside = timed.occasion[timed.occasion >= 0]
    if not len(inside) or timed.occasions < 2:
        source = listing(repr(each.label) for each in plan.all("occasion") or plan.all("date", "year"))
        raise InputError(
            f"By the column {source}, the sightings fall into fewer than two occasions. Choose shorter occasions or "
            f"other breaks, or name another column with {flag('occasion', 'NAME')}."
        )
    empty = timed.occasions - len(np.unique(inside))
    plan.remarks.note(
        f"{WAS_CUT} {timed.occasions} occasions, {first}."
        + f" {empty} have no sighting, and count as surveyed; list any that were not in unsurveyed."
        * (empty > 0)
    )
    return timed
