"""Which column of a log holds the primary periods of a robust design. None does unless they are asked for."""

from dataclasses import replace

from mmjax.data.cells.names import LIKELY, POSSIBLE, words
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag
from mmjax.data.roles import of_times
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import WHEN, Plan
from mmjax.errors import InputError

_NAMES = ("primary", "session", "season", "period", "year", "yr")  # the likeliest first
_FILLERS = {"id", "no", "nr", "num", "number", "trap", "trapping", "sampling", "survey", "field"}


def assign(plan: Plan) -> None:
    rule = plan.options.primary_periods
    if not rule:
        return
    if plan.all("primary") and rule is not True:
        raise InputError("Give a column of primary periods, or a rule in primary_periods, but not both.")
    monthly = plan.all("month") or any(each.hint("month") >= LIKELY for each in plan.free())
    years = [each for each in plan.all("primary") if each.hint("year") >= LIKELY]
    if monthly and years == plan.all("primary") != [] and not of_times.dated(plan):
        plan.assign(years[0], "year")  # the dates need it
        plan.options = replace(plan.options, primary_periods="year")
    elif plan.is_open("primary") and (rule is True or rule == "year" and not of_times.dated(plan)):
        named = [each for each in plan.free() if _rank(each) < len(_NAMES) and each.labels]
        named = [x for x in named if (not monthly if x.hint("year") >= LIKELY else rule is True)]
        _choose(plan, sorted(named, key=_rank))
    if plan.is_open("occasion") and not plan.all(*WHEN) and not plan.options.log.pooled:
        plan.assign([each for each in plan.free() if "secondary" in words(each.name)][:1], "occasion")


def doubt(plan: Plan) -> None:
    """Another such column cuts across the one that was taken."""
    chosen = plan.one("primary")
    if chosen is None or plan.chose("primary"):
        return
    for other in plan.free() + plan.all("year"):
        if _rank(other) < len(_NAMES) and chosen.spread(other.codes).max(initial=0) > 1:
            both = sorted((chosen, other), key=lambda each: (each.hint("year") < LIKELY, each.at))
            plan.remarks.doubt(
                "time",
                f"The primary periods were taken from the column {chosen.label!r}, which joins rows that differ in "
                f"{other.label!r}. Choose with {flag('primary', chosen.label)} or {flag('primary', other.label)}, or "
                f"make each pair a period with {flag('primary', *(each.label for each in both))}.",
            )
            return


def _rank(column: Column) -> int:
    own = [word for word in words(column.name) if word not in _FILLERS]
    if "primary" in own or key(column.name) in ("primaryperiod", "primarysession", "primaryoccasion"):
        return 0
    return _NAMES.index(own[0]) if len(own) == 1 and own[0] in _NAMES else len(_NAMES)


def _choose(plan: Plan, named: list[Column]) -> None:
    """Something must be left to tell the secondary occasions."""
    others = [each for each in plan.free() if each not in named]
    timed = any(max(each.hint("occasion"), each.hint("date")) >= POSSIBLE for each in others)
    if timed or plan.all(*WHEN) or set(of_times.dated(plan)) - set(named) or named and _rank(named[0]) == 0:
        varied = [each for each in named if len(each.labels) > 1]
        plan.assign((varied or [each for each in named if _rank(each) == 0])[:1], "primary")
    elif len(named) > 1:
        plan.assign(named[-1], "primary")
