"""Which columns hold states. None does unless states are asked for."""

from mmjax.data.cells.names import CH_NAMES, LIKELY, PLAIN
from mmjax.data.cells.table import key, stem
from mmjax.data.remarks import flag
from mmjax.data.roles import of_histories
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.data.state_labels import MOST_STATES, is_unknown
from mmjax.errors import InputError, listing


def assign_series(plan: Plan) -> None:
    """Columns state1, state2, ... beside codes. With no other codes, they are the occasions themselves."""
    if plan.options.states is None or not plan.is_open("state"):
        return
    numbered = [each for each in plan.free() if stem(each.name) != each.name]
    series = [each for each in numbered if key(stem(each.name)) in ("state", "states")]
    if not series and plan.options.two_marks:
        series = [each for each in numbered if each.hint("state") >= LIKELY]
    if len(series) < 2:
        return
    plan.assign(series, "state")
    others = [each for each in plan.free() if key(each.name) in CH_NAMES or of_histories.holds_strings(each)]
    coded = [each for each in plan.free() if of_histories.is_occasion(each)]
    sizes = [len(coded), *map(len, of_histories.families(plan))]
    if not (others or plan.all("history", "occasion") or plan.options.two_marks or len(series) in sizes):
        for column in series:
            del plan.roles[column]


def assign_in_log(plan: Plan) -> None:
    """By its name, or by holding just the states that were listed. An export's "state" is that of its record."""
    options = plan.options.states
    if len(plan.all("state")) > 1:
        raise InputError(
            f"In a log one column holds the state, not {listing(each.label for each in plan.all('state'))}. Choose "
            f"with {flag('state', 'NAME')}."
        )
    if options is None or (not plan.is_open("state") and (plan.all("state") or not options.labels)):
        return
    listed = {label.casefold() for label in options.labels}

    def fits(column: Column) -> bool:
        told = [value.casefold() for value in column.values[:1000] if not is_unknown(value, options)]
        return bool(told) and set(told) <= listed

    free = plan.free() if plan.is_open("state") else []
    named = [each for each in free if each.hint("state") >= LIKELY and each.labels and not plan.export]
    named.sort(key=lambda each: (not fits(each), -each.hint("state")))
    found = named or [each for each in free if fits(each) and not each.is_whole]
    if not found:
        few = [each.label for each in free if 1 < len(each.labels) <= MOST_STATES and each.dated < 0.5]
        raise InputError(
            "States were asked for, but no column of the log is named state, stage, status or the like. Name the one "
            f"that holds them with {flag('state', 'NAME')}{f' (it could be {listing(few)})' * bool(few)}, or give "
            f"{flag('state', 'none')} for a single state."
        )
    chosen, *others = found
    plan.assign(chosen, "state")
    text = f"The states were taken from the column {chosen.label!r}"
    if rivals := [x for x in others if x.hint("state") >= chosen.hint("state") and fits(x) == fits(chosen)]:
        ways = f"Choose with {flag('state', chosen.label)} or {flag('state', rivals[0].label)}."
        plan.remarks.doubt("states", f"{text}, but they may be in {rivals[0].label!r}. {ways}")
    elif chosen.hint("state") < PLAIN:
        plan.remarks.note(f"{text}. Name another with {flag('state', 'NAME')}.")
