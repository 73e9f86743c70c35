"""Which columns of a log say when: a date, its parts, or the number of an occasion; and a time of day."""

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.names import LIKELY, OTHER, PLAIN, POSSIBLE, SILENT
from mmjax.data.cells.table import key
from mmjax.data.remarks import flag
from mmjax.data.roles.column import Column, joint, spread
from mmjax.data.roles.plan import WHEN, Plan

_RANGES = {"year": (1000, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
_PARTS = ("year", "month", "day")
_ROWS = 500  # in which two columns of dates are compared


def assign(plan: Plan, animal: Column | None) -> None:
    """Occasions that have a column of their own come before dates, unless the user says how to cut the dates."""
    pooled, fixed = plan.options.log.pooled, bool(plan.all(*WHEN))
    candidates = [] if plan.all(*_PARTS) else dated(plan)
    if not pooled and not fixed:
        candidates = [each for each in candidates if each.hint("occasion") < LIKELY]
    parts = {role: _part(plan, role) for role in _PARTS if plan.is_open(role) and not plan.all("date")}
    date = (
        max(candidates, key=lambda each: _rank(each, animal), default=None) if plan.is_open("date") else None
    )
    if date and not _parts_are_better(date, parts):
        plan.assign(date, "date")
    elif parts.get("year") or plan.all("year"):
        for role in _PARTS:
            if column := parts.get(role):
                plan.assign(column, role)
            elif not plan.all(role):
                break
    has_dates = bool(plan.all("date") or (plan.all("year") and plan.all("month")))
    if plan.is_open("occasion") and not fixed and not (has_dates and pooled):
        _assign_occasion(plan, animal, has_dates)
    if date and plan.one("date") is date and not plan.all("occasion"):
        _doubt_dates(plan, date, candidates, animal)
    _assign_clock(plan)


def dated(plan: Plan) -> list[Column]:
    """Five digits are a date to a spreadsheet, but more often a ring's number; so they need a name."""
    found = []
    for column in plan.free():
        hint = column.hint("date")
        if column.hint("id") >= LIKELY or not column.labels:
            continue
        numeric = column.is_whole or column.is_measured
        compact = numeric and column.share(lambda value: len(value) == 8 and value[:2] in ("19", "20")) > 0.9
        if column.dated > 0.6 and (hint >= POSSIBLE or compact or not numeric):
            found.append(column)
    return found or [column for column in plan.free() if column.hint("date") == PLAIN and column.labels]


def numbered(plan: Plan, animal: Column | None) -> list[Column]:
    """The columns that could hold occasions, the likeliest first."""
    found = [
        column
        for column in plan.free()
        if column is not animal
        and column not in plan.in_series
        and column.hint("occasion") > OTHER
        and _could_be_occasions(column, animal)
    ]
    return sorted(found, key=lambda each: (-each.hint("occasion"), not each.is_whole, _repeats(each, animal)))


def _could_be_occasions(column: Column, animal: Column | None) -> bool:
    hint = column.hint("occasion")
    if len(column.labels) < 2 or (column.is_measured and hint < PLAIN) or column.share(dates.is_clock) > 0.5:
        return False
    if hint >= LIKELY:
        return True
    if column.is_flag or column.counts_rows or not _varies(column, animal):
        return False
    if not column.is_whole:
        return hint == POSSIBLE
    return np.nanmin(column.whole) >= 0 and np.nanmax(column.whole) - np.nanmin(column.whole) < 3 * len(
        column.labels
    )


def _varies(column: Column, animal: Column | None) -> bool:
    """A date of birth, or an age at marking, is the same in all the rows of an animal."""
    if animal is None or animal.counts[animal.present].max(initial=0) < 2:
        return True
    return bool(animal.spread(column.codes).max() > 1)


def _repeats(column: Column, animal: Column | None) -> int:
    return animal.repeats(column.codes) if animal else 0


def _rank(date: Column, animal: Column | None) -> tuple[bool, bool, int, int]:
    filled = int(date.filled.sum())
    return _varies(date, animal), 2 * filled > len(date.index), date.hint("date"), filled


def _part(plan: Plan, role: str) -> Column | None:
    least, most = _RANGES[role]

    def fits(value: str) -> bool:
        number = dates.month_number(value) if role == "month" else value
        return number.isdecimal() and len(number) < 5 and least <= int(number) <= most

    named = [each for each in plan.free() if each.labels and each.hint(role) >= LIKELY]
    found = [
        each for each in named if each.share(fits) > 0.5 or (each.hint(role) == PLAIN and role == "year")
    ]
    return max(found, key=lambda each: each.hint(role), default=None)


def _parts_are_better(date: Column, parts: dict[str, Column | None]) -> bool:
    """They are if they give a whole date in more rows, or if the date is only that by its values."""
    whole = [each for each in parts.values() if each]
    if len(whole) < len(_PARTS):
        return bool(parts.get("year")) and (date.hint("date") == OTHER or date.dated == 0)
    rows = np.all([each.filled for each in whole], axis=0).sum()
    return bool(
        rows > date.filled.sum() * date.dated or (date.hint("date") < PLAIN and rows >= date.filled.sum())
    )


def _doubt_dates(plan: Plan, date: Column, candidates: list[Column], animal: Column | None) -> None:
    for other in candidates:
        plausible = other.hint("date") > OTHER or date.hint("date") < LIKELY
        plausible &= _varies(other, animal) or other.hint("date") > date.hint("date")
        if other is not date and plausible and not _agree(date, other):
            plan.remarks.doubt(
                "time",
                f"The dates were taken from the column {date.label!r}, but {other.label!r} holds other dates. Choose "
                f"with {flag('date', date.label)} or {flag('date', other.label)}.",
            )
            return


def _agree(first: Column, second: Column) -> bool:
    rows = np.flatnonzero(first.filled & second.filled)
    for row in rows[:: len(rows) // _ROWS + 1]:
        days = [set(dates.readings(each.values[each.index[row]]).values()) for each in (first, second)]
        if all(days) and not days[0] & days[1]:
            return False
    return bool(len(rows))


def _assign_occasion(plan: Plan, animal: Column | None, has_dates: bool) -> None:
    found, year = numbered(plan, animal), plan.one("year")
    named = [each for each in found if each.hint("occasion") >= LIKELY]
    if has_dates and not any(
        key(each.name) in ("occasion", "occ", "session") or each.is_whole for each in named
    ):
        return
    yearly = year is not None and len(year.labels) > 1
    chosen = year if yearly and not named and not plan.options.primary_periods else next(iter(found), None)
    single = [each for each in plan.free() if each.hint("occasion") >= LIKELY and len(each.labels) == 1]
    single.sort(key=lambda each: -each.hint("occasion"))
    if chosen is None or (single and single[0].hint("occasion") == PLAIN and not chosen.is_whole):
        plan.assign(single[:1] if not year else [], "occasion")  # to be refused, by its name
        return
    sessions = [each for each in named if each.is_whole and each.at < chosen.at and _crossed(each, chosen)]
    chosen = next(iter(sessions), chosen)  # primary periods, with the occasions counted afresh in each
    if chosen is not year:
        plan.assign(chosen, "occasion")
    date = plan.one("date")
    for other in [*found, *[year] * yearly, *([_years_of(date)] if date else [])]:
        if other and other is not chosen and _doubt_occasion(plan, chosen, other, animal):
            return
    if (
        animal
        and chosen is not year
        and chosen.hint("occasion") == SILENT
        and len(chosen.labels) > len(animal.labels)
    ):
        plan.remarks.doubt(
            "time",
            f"The column {chosen.label!r} was read as the occasion by its values alone, which gives more occasions "
            f"than animals. Confirm it with {flag('occasion', chosen.label)}, or give {flag('id', chosen.label)}.",
        )


def _years_of(date: Column) -> Column:
    years = [next((day.year for day in dates.readings(text).values()), None) for text in date.days.values]
    return Column(date.at, date.name, np.array(years, object)[date.days.index])


def _crossed(first: Column, second: Column) -> bool:
    """Whether the values of each come again under the values of the other."""
    return all(
        (a.spread(b.codes) > 1).mean() >= 0.5 for a, b in ((first, second), (second, first)) if a.labels
    )


def _doubt_occasion(plan: Plan, chosen: Column, other: Column, animal: Column | None) -> bool:
    hint, taken = chosen.hint("occasion"), other in plan.roles or other not in plan.columns
    if chosen.spread(other.codes).max(initial=0) <= 1:
        if key(other.name) == "session" and len(other.labels) < len(chosen.labels):
            plan.remarks.note(
                f"The occasions were taken from {chosen.label!r}, which run on through {other.label!r}."
            )
        return False
    if plan.options.primary_periods:
        # Years part the primary periods, or are doubted with them.
        within, yearly = (
            joint([*plan.all("primary"), chosen]),
            other is plan.one("year") or not plan.all("primary"),
        )
        if (taken and yearly) or spread(within, other.codes, len(within)).max() <= 1:
            return False
    # In a table of captures an animal has one row an occasion.
    finer = not taken and _repeats(other, animal) == 0 < _repeats(chosen, animal)
    if other.hint("occasion") >= POSSIBLE or taken:
        plausible = _crossed(chosen, other) or (hint < PLAIN and not taken) or finer
    else:
        fits = hint < PLAIN and _repeats(other, animal) <= _repeats(chosen, animal)
        plausible = hint <= POSSIBLE or fits or (finer and len(other.labels) < len(other.index) / 4)
    if not plausible:
        return False
    first, second = sorted((chosen, other), key=lambda each: (each is not plan.one("year"), each.at))
    ways = f"{flag('occasion', chosen.label)} or {flag('occasion', other.label)}"
    if other not in plan.columns:
        ways = f"{flag('occasion', chosen.label)}, or cut the dates with occasion_length (--occasion-length)"
    elif hint > SILENT and other.hint("occasion") > SILENT:
        ways += f"; make each pair an occasion with {flag('occasion', first.label, second.label)}; or use keep (--keep)"
    plan.remarks.doubt(
        "time",
        f"The occasions were taken from the column {chosen.label!r}, which joins rows that differ in "
        f"{other.label!r}. Choose with {ways}.",
    )
    return True


def _assign_clock(plan: Plan) -> None:
    if not plan.is_open("time") or plan.all("minute"):
        return
    date = plan.one("date")
    clocks = [
        column
        for column in plan.free()
        if column.hint("time") > OTHER and _is_clock(column, date, bool(plan.all("date", "day", "occasion")))
    ]
    if clocks:
        plan.assign(max(clocks, key=lambda each: each.hint("time")), "time")
        return
    parts = {role: _part(plan, role) for role in ("hour", "minute") if plan.is_open(role)}
    if all(parts.values()):
        for role, column in parts.items():
            plan.assign(column or [], role)


def _is_clock(column: Column, date: Column | None, timed: bool) -> bool:
    if column.hint("time") == PLAIN:
        compact = timed and column.share(dates.is_compact_clock) > 0.9 and not (column.whole < 100).all()
        return compact or column.share(lambda value: dates.second_of_day(value) >= 0) > 0
    if date is not None and date.share(lambda value: dates.second_of_day(value) > 0) > 0:
        return False
    if column.share(dates.is_clock) > 0.8:
        return True
    timestamps = not column.is_measured and column.share(lambda value: dates.second_of_day(value) > 0) > 0.5
    return date is not None and timestamps and _agree(date, column)
