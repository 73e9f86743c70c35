"""The one place where columns get their roles: first from the options, then from the format, then from evidence."""

from collections.abc import Mapping
from dataclasses import replace

from mmjax.data.cells.names import CH_NAMES, LIKELY, PLAIN, POSSIBLE
from mmjax.data.cells.other_kinds import holds_nests, not_modelled
from mmjax.data.cells.table import Table, key
from mmjax.data.options import Options
from mmjax.data.remarks import Remarks
from mmjax.data.roles import (
    of_animals,
    of_detections,
    of_histories,
    of_kinds,
    of_marks,
    of_primaries,
    of_sides,
    of_states,
    of_times,
)
from mmjax.data.roles.exports import apply_format
from mmjax.data.roles.plan import OF_HISTORIES, OF_LOGS, WHEN, Plan, plan_from_options
from mmjax.errors import InputError, listing

_REPEATING = 0.9  # in a log, there are at most this many IDs for each row


def decide(table: Table, options: Options, remarks: Remarks, taken: Mapping[int, str] = {}) -> Plan:
    """`taken` are the roles that a reader has given already, by the column's place. They make the table a log."""
    plan = plan_from_options(table, options, remarks)
    plan.roles |= {plan.columns[at]: role for at, role in taken.items()}
    plan.is_log = bool(taken)
    apply_format(plan)
    if not len(table):
        table.check_widths()
        raise InputError("There are no rows of data. Give one row for each history, or for each sighting.")
    of_marks.assign(plan)
    if (
        not (taken or plan.by_mark)
        and len(plan.columns) < 40
        and not plan.chose("history", *WHEN)
        and not of_histories.families(plan)
    ):
        _refuse_nests(plan)
    if not plan.is_log:
        of_states.assign_series(plan)
    plan.is_log = plan.is_log or _is_log(plan)
    _check_options(plan)
    if plan.is_open("known"):
        plan.assign([column for column in plan.free() if key(column.name) == "known"][:1], "known")
    if not plan.is_log:
        of_histories.assign(plan)
        return plan
    of_states.assign_in_log(plan)
    of_primaries.assign(plan)
    of_sides.assign(plan)
    # The times are judged by the animals and the animals by the times, so a silent trial comes first.
    trial = replace(plan, roles=dict(plan.roles), remarks=Remarks())
    of_times.assign(trial, of_animals.likeliest(trial))
    of_animals.assign(trial)
    of_times.assign(plan, trial.one("id"))
    of_animals.assign(plan)
    if not plan.all("id") or not plan.all("date", "occasion", "year"):
        lacks = "an ID" if not plan.all("id") else "a date or an occasion"
        raise InputError(
            f"A sighting log needs an ID, and a date or an occasion, but no column could be {lacks}; they are "
            f"{listing((each.label for each in plan.columns), 20)}. Say which is which, as in "
            "columns={'id': 'Cat'} (--column id=Cat)."
        )
    of_detections.assign(plan)
    of_kinds.doubt(plan)
    of_primaries.doubt(plan)
    return plan


def _refuse_nests(plan: Plan) -> None:
    whole = [column for column in plan.columns if column.is_whole]
    if len(whole) > 3 and holds_nests([column.whole if column in whole else None for column in plan.columns]):
        raise not_modelled("nests", "Each row has three days in order, and then a fate of 0 or 1")


def _is_log(plan: Plan) -> bool:
    """Has it a row for each sighting, or for each history?"""
    occasions = plan.all("occasion")
    if plan.all(*OF_HISTORIES) or (len(occasions) > 1 and all(map(of_histories.is_occasion, occasions))):
        return False
    if plan.log_options or plan.all(*OF_LOGS) or occasions:
        return True
    if plan.options.pool or plan.options.blank_as_zero or len(plan.all("state")) > 1:
        return False
    free = plan.free()
    histories = any(key(each.name) in CH_NAMES for each in free) or bool(of_histories.families(plan))
    if histories and not plan.chose("id", "side"):
        return False
    animal = of_animals.likeliest(plan)
    repeats = animal is not None and len(animal.labels) <= _REPEATING * animal.filled.sum()
    named = any(each.hint(role) == PLAIN or key(each.name) == "session" for each in free for role in WHEN[:3])
    if histories:
        return repeats and named
    coded = sum(map(of_histories.is_occasion, free))
    if named and any(each.hint("id") > POSSIBLE or each.hint("side") >= POSSIBLE for each in plan.columns):
        return repeats or (coded < 3 and not any(each.holds_histories and not each.is_whole for each in free))
    if any(map(of_histories.holds_strings, free)):
        return False
    if sum(not each.is_coded for each in free) < 1 + plan.headless:
        return False
    timed = bool(of_times.dated(plan) or of_times.numbered(plan, animal))
    if coded > 1:
        return timed and repeats and animal is not None and animal.hint("id") >= LIKELY
    return bool(of_times.dated(plan)) or (timed and repeats)


def _check_options(plan: Plan) -> None:
    options = plan.options
    if options.pool and options.states is not None:
        raise InputError("pool reads states as seen or not, and states keeps them. Give only one.")
    if plan.is_log:
        idle = [name for name in ("pool", "blank_as_zero") if getattr(options, name)]
        idle += [f"the role {role}" for role in OF_HISTORIES if plan.all(role)]
    else:
        idle = plan.log_options + [f"the role {role}" for role in OF_LOGS if plan.all(role)]
    if idle:
        kind = "a sighting log" if plan.is_log else "histories"
        raise InputError(f"The table is read as {kind}, to which {listing(idle)} cannot apply. Leave it out.")
    for name, source in plan.table.lacking.items():
        if not plan.is_log:
            raise InputError(
                f"{source} has no column {name!r}. Give every table of histories the same columns."
            )
