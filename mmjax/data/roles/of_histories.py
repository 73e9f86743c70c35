"""The roles in a table with one row a history."""

import re
from collections import defaultdict

from mmjax.data.cells.codes import is_code, side_of
from mmjax.data.cells.dates import month_number
from mmjax.data.cells.names import CH_NAMES, ID_NAMES, LIKELY, PLAIN, SIDE_NAMES, is_trait, words
from mmjax.data.cells.spacing import looks_dated, spacings
from mmjax.data.cells.table import key, stem
from mmjax.data.covariates import to_covariate
from mmjax.data.remarks import flag
from mmjax.data.roles import of_frequencies, of_times
from mmjax.data.roles.column import Column
from mmjax.data.roles.of_frequencies import FEW, detections, is_total
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_CORNERS = ("", "unnamed0")


def is_occasion(column: Column) -> bool:
    """Codes, among which is "not seen"."""
    return (
        column.is_coded
        and not is_trait(column.name)
        and any(value in ("0", "", "0.0") for value in column.values)
    )


def _is_trait(column: Column, plan: Plan) -> bool:
    """Columns stage1, stage2, ... hold the states, if states are wanted and no other column has codes."""
    if not is_trait(column.name):
        return False
    if not plan.codes_are_states or column.hint("state") < LIKELY or stem(column.name) == column.name:
        return True
    others = [each for each in plan.columns if not is_trait(each.name)]
    return any(key(each.name) in CH_NAMES for each in others) or sum(map(is_occasion, others)) > 1


def holds_strings(column: Column) -> bool:
    """Histories of one length; numbers such as 12 and 231 are not taken for them."""
    return column.holds_histories and len(set(map(len, column.labels))) == 1 and len(column.labels[0]) > 2


def families(plan: Plan) -> list[list[Column]]:
    """Sets of coded columns that are named alike: by a word and a number, or by dates. The largest is first."""
    if plan.headless:
        return []
    found = defaultdict(list)
    for column in plan.free():
        if not _is_trait(column, plan) and (pattern := _pattern(column.name)):
            found[pattern].append(column)
    coded = [[each for each in alike if each.is_coded or plan.options.pool] for alike in found.values()]
    if plan.codes_are_states:
        coded = [alike if _are_states(alike, plan) else own for alike, own in zip(found.values(), coded)]
    if not any(len(each) > 1 for each in coded) and not of_times.dated(plan):
        # They may be counts or ticks, to be pooled or refused.
        coded = [
            alike
            for alike in found.values()
            if len(alike) > 2 and all(x.is_whole or len(x.labels) < 3 for x in alike)
        ]
    return sorted(
        (each for each in coded if len(each) > 1 and any(x.labels for x in each)), key=len, reverse=True
    )


def _are_states(columns: list[Column], plan: Plan) -> bool:
    unseen = any(each.has_zero or (plan.options.blank_as_zero and not each.filled.all()) for each in columns)
    return all(each.could_be_states for each in columns) and (unseen or not any(x.is_whole for x in columns))


def _shares_states(column: Column, coded: list[Column]) -> bool:
    """An occasion on which every animal was seen has no 0 to show what it is, but has the states of the others."""
    states = {label for each in coded if each is not column for label in each.labels}
    return column.stated and bool(column.labels) and set(column.labels) <= states


def _pattern(name: str) -> str:
    monthly = any(month_number(word).isdecimal() for word in words(name))
    if monthly and (spacings([name, name]) or looks_dated(name)):
        return "a time"
    return re.sub(r"[\W_]*\d[\W\d_]*", "#", name.lower()) if re.search(r"\d", name) else ""


def assign(plan: Plan) -> None:
    if plan.headless:
        _assign_unnamed(plan)
    else:
        _assign_named(plan)
    for column in plan.free():
        plan.assign(column, "covariate" if column.name else "unused")


def _assign_named(plan: Plan) -> None:
    for column in plan.free():
        name = key(column.name)
        if name in SIDE_NAMES and plan.is_open("side"):
            plan.assign(column, "side")
        elif _is_trait(column, plan):
            plan.assign(column, "covariate")
        elif not column.at and name in _CORNERS:
            plan.assign(
                column, "id" if plan.is_open("id") and plan.table.find(ID_NAMES) is None else "unused"
            )
        elif name in ID_NAMES and plan.is_open("id"):
            plan.assign(column, "id")
        elif name in CH_NAMES and _lacks_codes(plan) and (column.holds_histories or not families(plan)):
            plan.assign(column, "history")
    if _lacks_codes(plan):
        _find_codes(plan)
    first = plan.columns[0]
    if plan.is_open("id") and first in plan.free() and _holds_labels(first, plan):
        plan.assign(first, "id")
    of_frequencies.assign(plan)
    _doubt_other_columns(plan)


def _lacks_codes(plan: Plan) -> bool:
    return not plan.all("history", "occasion")


def _find_codes(plan: Plan) -> None:
    free, sets = plan.free(), families(plan)
    coded = [
        each for each in free if each.is_coded and each.hint("frequency") < PLAIN and plan.is_open("occasion")
    ]
    if plan.codes_are_states and coded and not sets:
        beside = [each for each in free if coded[0].at - 1 <= each.at <= coded[-1].at + 1]
        coded = [each for each in beside if each in coded or _shares_states(each, coded)]
    if any(each.name for each in coded):  # beside a table, cells under no heading are someone's working
        plan.assign([each for each in free if not each.name and sets], "unused")
        free, coded = plan.free(), [each for each in coded if each not in plan.roles]
    strings = [each for each in free if each.holds_histories and each not in coded]
    strings = [each for each in strings if holds_strings(each)] or strings
    alone = len(strings) == 1 and plan.is_open("history") and not (sets and strings[0] in sets[0])
    if alone and (len(coded) < 2 or (not sets and _holds_more(strings[0]))):
        plan.assign(strings, "history")
        return
    # A column named like the occasions is one, however wrong its cells are.
    stems = {stem(each.name).lower() for each in coded} | {stem(each[0].name).lower() for each in sets[:1]}
    named = {_pattern(each[0].name) for each in sets[:1]}
    coded = [each for each in free if stem(each.name).lower() in stems or _pattern(each.name) in named]
    main = [each for each in coded if _pattern(each.name) in named]
    odd = [each for each in coded if _pattern(each.name) not in named]
    for column in odd[:2] + odd[2:][-4:]:  # a total stands at one end
        others = main or [each for each in coded if each is not column]
        counted = column.hint("frequency") >= LIKELY and not is_occasion(column)
        if len(others) > 1 and (counted or is_total(column, detections(others))):
            coded.remove(column)
    plan.assign(coded, "occasion")
    _check_headings(plan, coded, main)


def _check_headings(plan: Plan, coded: list[Column], main: list[Column]) -> None:
    odd, names = [each for each in coded if each not in main], [each.label for each in coded]
    if not odd or len(coded) < 2:
        return
    plain = [each for each in odd if not re.search(r"\d", each.name)]
    if plain and len(main) > len(coded) / 2 and not main[0].at < plain[0].at < main[-1].at:
        span = f"{main[0].label}:{main[-1].label}"
        raise InputError(
            f"The column {plain[0].label!r} holds values like encounter codes, but is not named like the occasions "
            f"({listing((each.label for each in main), 3)}). Name the occasions, as in {flag('occasion', span)}, or "
            "name this column in covariates (--covariate)."
        )
    together = coded[-1].at - coded[0].at < len(coded)
    chosen = flag("occasion", *([f"{names[0]}:{names[-1]}"] if together else names))
    plan.remarks.doubt(
        "occasions",
        f"These columns were read as occasions, though they are not named alike: {listing(names, 40)}. Confirm them "
        f"with {chosen}, or name any that is not one in covariates (--covariate).",
    )


def _holds_labels(column: Column, plan: Plan) -> bool:
    varied = len(column.values) > len(plan.table) / 2 and not column.is_measured
    return key(column.name).endswith("id") or varied


def _holds_more(column: Column) -> bool:
    """Histories beyond doubt: some begin with 0, and they are not IDs such as 001, 002, 003."""
    plain = len(column.labels) < len(column.index) or set("".join(column.labels)) <= set("01")
    return holds_strings(column) and plain and any(value[0] == "0" for value in column.labels)


def _doubt_other_columns(plan: Plan) -> None:
    codes = plan.all("history", "occasion")
    for column in plan.free():
        other = codes and not plan.chose("history", "occasion") and not plan.export and _holds_more(column)
        if other and (detections([column])[0] != detections(codes)[0]).any():
            span = codes[0].label + f":{codes[-1].label}" * (len(codes) > 1)
            plan.remarks.doubt(
                "occasions",
                f"The histories were taken from {span!r}, but the column {column.label!r} holds others. Choose with "
                f"{flag(plan.roles[codes[0]], span)} or {flag('history', column.label)}.",
            )
        sides = {side_of(label) for label in column.labels[:10]}
        if sides == {"L", "R"} and not column.is_whole and plan.is_open("side"):
            plan.remarks.doubt(
                "side",
                f"The column {column.label!r} holds {listing(column.labels)}, and was read as a covariate. If these "
                f"are the sides, give {flag('side', column.label)}; if not, {flag('side', 'none')}.",
            )


def _assign_unnamed(plan: Plan) -> None:
    free = plan.free()
    if not _lacks_codes(plan) or not free:
        return
    strings = [
        each
        for each in free[:2]
        if each.holds_histories or ((plan.options.pool or plan.codes_are_states) and _holds_states(each))
    ]
    zeros = [each for each in strings if any(re.match(r"0\w{3}", value) for value in each.values[:1000])]
    if not strings or (sum(each.is_coded for each in free[1:]) > 1 and not zeros):
        first = plan.columns[0]
        counting = first.counts_rows and first.whole[0] == 1
        stated = first.stated and (first.has_zero and first.is_coded or _shares_states(first, free))
        if (
            first in free
            and plan.is_open("id")
            and (counting or (first.share(is_code) <= 0.5 and not stated))
        ):
            plan.assign(first, "id")
        *rest, last = plan.free() or [first]
        if len(last.index) >= 2 * FEW and len(rest) > 1 and is_total(last, detections(rest)):
            plan.assign(last, "unused")
            plan.remarks.note(f"The last column ({last.label}) is each row's total, and not an occasion.")
        plan.assign(plan.free(), "occasion")
        _doubt_last_column(plan)
        return
    history = (zeros or strings)[-1]
    plan.assign(history, "history")
    plan.assign([each for each in free if each.at < history.at and plan.is_open("id")], "id")
    for column in plan.free():
        if plan.is_open("frequency") and to_covariate(column.cells, "").dtype == float:
            raise InputError(
                f"The file has no header, so {column.label} could be a frequency or a covariate. Add a first line "
                f"that names the columns, such as: ch,freq. Or give {flag('frequency', column.label)}."
            )


def _holds_states(column: Column) -> bool:
    return any(len(label) > 1 and "0" in label for label in column.labels)


def _doubt_last_column(plan: Plan) -> None:
    *rest, last = plan.all("occasion") or plan.columns
    never = len(last.index) >= 2 * FEW and not is_occasion(last) and rest and all(map(is_occasion, rest[1:]))
    if never and plan.is_open("frequency"):
        plan.remarks.doubt(
            "frequency",
            f"The file has no header, and {last.label} was read as an occasion, though it is never 0. If it is a "
            f"frequency, give {flag('frequency', last.label)}; if not, {flag('frequency', 'none')}.",
        )
