"""The one way in for encounter histories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER
from mmjax.data.cells.table import Table
from mmjax.data.covariates import occasion_frame, to_flags
from mmjax.data.histories.histories import DATA_TYPES, SEVERAL, Histories, marks_seen, noted
from mmjax.data.histories.logs.log import read_log
from mmjax.data.histories.logs.pairing import pair_codes
from mmjax.data.histories.making import take_rows
from mmjax.data.histories.marks.absence import doubt_absences
from mmjax.data.histories.marks.building import refreshed
from mmjax.data.histories.marks.log import read_marked_log
from mmjax.data.histories.marks.naming import known_by_mark
from mmjax.data.histories.marks.origin import Origin
from mmjax.data.histories.marks.sampling import with_sampled
from mmjax.data.histories.marks.sets import mark_names
from mmjax.data.histories.marks.table import read_marked_table
from mmjax.data.histories.matrix import read_matrix
from mmjax.data.histories.review import READ_AS_MARKS, doubt_codes, review
from mmjax.data.histories.survey import (
    occasion_range,
    period_sizes,
    with_groups,
    with_range,
    with_ruled_out,
    with_times,
    with_unsurveyed,
)
from mmjax.data.options import LogOptions, Options, as_list, as_mapping, primary_rule, state_options
from mmjax.data.remarks import Remarks, flag
from mmjax.data.roles.decide import decide
from mmjax.data.roles.of_marks import unasked
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import select_rows
from mmjax.data.tables.header import with_names, with_own_names
from mmjax.data.tables.sources import gather
from mmjax.errors import InputError, choices, listing


def read_histories(
    source: Any,
    *,
    data_type: str | None = None,
    known: Sequence[bool] | Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    occasion_covariates: Any = None,
    groups: Sequence[str] | None = None,
    unsurveyed: Sequence[int] = (),
    intervals: Sequence[float] | None = None,
    first_time: float | None = None,
    ruled_out: Sequence[tuple[str, str]] = (),
    occasions: int | tuple[int, int] | None = None,
    both: str | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    mark_groups: int | Sequence[str] | None = None,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    side_labels: Mapping[str, str] | None = None,
    occasion_length: int | str | None = None,
    breaks: Sequence[Any] | None = None,
    start: Any = None,
    date_order: str | None = None,
    separate_ids: bool = False,
    together_within: float | None = None,
    keep: Mapping[str, Any] | None = None,
    drop: Mapping[str, Any] | None = None,
    unidentified: Sequence[str] | None = None,
    identified: Sequence[str] | None = None,
    id_separator: str | None = None,
    merge_similar: bool = False,
    time_zone: str | None = None,
    occasion_order: Sequence[str] | None = None,
    pool: bool = False,
    blank_as_zero: bool = False,
    accept: Sequence[str] = (),
    states: bool | Sequence[str] | None = None,
    unknown_state: str | None = None,
    primary_periods: bool | str | float | None = None,
    marks: Sequence[str] | None = None,
    sampled: Mapping[str, Any] | None = None,
) -> Histories:
    """Read and check encounter histories.

    Args:
        source: A file, a DataFrame or an array, with one row a history or one row a photograph. A list of
            files or DataFrames is read as one.
        data_type: "never", "sometimes" or "always" (are both marks seen at once?), or "single" for
            one mark. By default it is inferred from the codes.
        known: Rows that are whole animals: one flag a row, or a list of IDs.
        covariates: Columns that are individual covariates although their values look like codes. For a
            MARK file, the names of its covariates.
        occasion_covariates: A dict, DataFrame or file with one value an occasion for each covariate.
        groups: Categorical covariates that split the population; sides in different groups are never
            matched. By default, a column named sex or group.
        unsurveyed: Occasions with no survey, counted from 1. A column of "." says the same.
        intervals: The time from each occasion to the next; 1 by default, and 0 within a primary period. Where the
            data tell the primary periods, the times between those are enough.
        first_time: The label of the first occasion, such as a year; 1 by default.
        ruled_out: Pairs (left ID, right ID) that are known not to be one animal.
        occasions: The first and last occasions to use, counted from 1; or the last alone. A log may be
            given more than its sightings span. The options above refer to all occasions of the source.
        both: Whether both sides on one occasion were seen "apart" or "together". It decides the letter B, which
            is by default apart where S occurs. "together" also takes as one encounter a left and a right
            photograph with one ID and date, unless `together_within` is given; and code 3 in histories that
            have no code 4.
        sheet: The sheet of a workbook, or the object in an R file. A list of them is read as one.
        encoding: Of a text file that is not Unicode; Windows-1252 by default.
        mark_groups: The number of groups in a MARK file, or their names.
        columns: The column, or the columns, for a role: "id", "side", "state", "occasion", "known", "group",
            "covariate" or "unused"; for a log "date", "year", "month", "day", "time", "hour", "minute", "primary" or
            "detected"; for histories "history", "frequency" or "removed". With None, no column has that role.
        side_labels: For a log, "left", "right", "both" or "other" for each label that needs it.
        occasion_length: For a log, a number of days, or such as "2 weeks", "month" or "year".
        breaks: Instead, the date on which each occasion starts, and then the day after the last ends.
        start: The date on which the first occasion starts; by default that of the first sighting. With a
            time, or as a time alone such as "12:00", occasions change at that time of day.
        date_order: "dmy", "mdy" or "ymd", where the dates leave it in doubt.
        separate_ids: The left and right catalogues of a log are numbered separately. An ID with a sighting of
            both sides at once still links all its rows.
        together_within: In a log with times of day, a left and a right photograph of one ID within this many
            seconds are both sides at once; 60 by default, unless `both` is "apart".
        keep: Use only the rows with these values, such as {"species": ["ocelot"]}.
        drop: Leave out the rows with these values.
        unidentified: For a log, IDs which mean that the animal was not identified, besides blanks, "NA" and the like.
        identified: For a log, IDs that name an animal although they look like those.
        id_separator: For a log, the mark between several IDs in one cell; "" if each cell is one ID.
        merge_similar: Read as one the IDs of a log, and the labels of a covariate, that differ only in letter case,
            spacing, accents, punctuation or leading zeros.
        time_zone: For a log whose times are in UTC or state their offset, the zone whose days count.
        occasion_order: For a log whose occasions are words, all of them in the order of time.
        pool: The codes of the histories are states or counts, to be read as seen or not.
        blank_as_zero: A blank among the codes of the histories means not seen.
        accept: The names of doubts for which the reading is right as it is.
        states: True if animals were seen in states, or the labels of the states in their order. They stand in the
            place of one mark's codes, in columns state1, state2, ... beside those of two, or in a column of a log.
        unknown_state: The label of a sighting whose state was not told, in place of U. "?" always means that.
        primary_periods: For a robust design: True to find the primary periods from a column, the headings or the gaps
            between dates; or "year", "month", or the longest gap in days within a period.
        marks: The names of up to six marks, in a log or in a table with one row for each ID and mark. `columns` then
            also takes the role "mark", and a mark's name for the column of its IDs. `known` and `ruled_out` take any
            mark's ID, as "fluke:12" where it is not unique. What is said above of two sides holds for any marks.
        sampled: For each mark that was not always sampled, the occasions on which it was: numbers counted from 1, text
            such as "3-6,9", or a flag for each; for a dated log also dates, such as "2019-03-01..2019-05-31". Unnamed
            marks are "left" and "right".

    Raises:
        InputError: The message names the row or column at fault.
    """
    if both not in (None, "apart", "together"):
        raise InputError(f"both must be 'apart' or 'together', not {both!r}.")
    both = both or ("apart" if data_type == "never" else None)
    span = None if occasions is None else occasion_range(occasions)
    log = LogOptions(
        side_labels=side_labels and as_mapping(side_labels, "side_labels", '{"port": "left"}'),
        occasion_length=occasion_length,
        breaks=_listed(breaks),
        start=start,
        separate_ids=bool(separate_ids),
        together_within=together_within,
        unidentified=_listed(unidentified),
        identified=_listed(identified),
        id_separator=id_separator and str(id_separator),
        time_zone=time_zone,
        occasion_order=_listed(occasion_order),
    )
    roles = as_mapping(columns, "columns", '{"id": "Cat"}')
    options = Options(
        log,
        columns=roles,
        covariates=as_list(covariates),
        groups=_listed(groups),
        both=both,
        data_type=data_type,
        date_order=date_order,
        timed=intervals is not None,
        pool=pool,
        blank_as_zero=blank_as_zero,
        merge_similar=merge_similar,
        states=state_options(states, unknown_state, roles),
        primary_periods=primary_rule(primary_periods, roles),
        sizes=() if intervals is None else period_sizes(intervals),
        marks=_named_marks(marks, data_type),
    )
    table = with_names(
        gather(source, sheet, encoding, mark_groups, options.covariates), options.states is not None
    )
    try:
        plan, data, table, origin = _interpret(
            table, keep, drop, options, as_list(accept), span[1] if span else 0
        )
    except InputError as error:
        hint = "" if options.marks else unasked(table, [], [])
        raise InputError(" ".join(filter(None, [str(error), hint, table.others]))) from None
    remarks = plan.remarks
    if known is not None:
        data = refreshed(replace(data, known=data.known | known_rows(data, table, as_list(known))))
    if not plan.is_log and not plan.by_mark:
        doubt_codes(plan, data)
        data = data if data_type == "never" else pair_codes(data, both)
    if occasion_covariates is not None:
        data = replace(data, occasion_covariates=occasion_frame(occasion_covariates, data.occasions))
    data = data if data.data_type == SEVERAL else _settle_type(data, table, data_type)
    data = with_unsurveyed(with_times(data, intervals, first_time), as_list(unsurveyed))
    data = with_sampled(data, sampled, origin, date_order)
    data = with_ruled_out(
        grouped(_set_aside_empty_rows(data, table, remarks), plan),
        as_list(() if ruled_out is None else ruled_out),
    )
    review(data, plan, span or (1, data.occasions))
    if data.data_type != "single" and not any(READ_AS_MARKS in doubt for doubt in remarks.doubts):
        doubt_absences(data, remarks, span or (1, data.occasions), sampled or ())
    data = refreshed(with_range(data, *span) if span else data)
    _refuse_unseen_marks(data)
    return remarks.attach(data, plan.shown())


def as_histories(data: Any, **options: Any) -> Histories:
    """Whatever has not been read yet is read with these options."""
    return data if isinstance(data, Histories) else read_histories(data, **options)


def _interpret(
    table: Table, keep: Any, drop: Any, options: Options, accept: list[str], least: int
) -> tuple[Plan, Histories, Table, Origin]:
    """The roles, the histories, a table that names the place of each history, and the places of the sightings."""
    table = with_own_names(table)
    remarks = Remarks(accept, [*filter(None, [table.others]), *table.notices])
    if table.nested:
        remarks.note(f"These columns hold lists or tables, and were set aside: {listing(table.nested)}.")
    plan = decide(select_rows(table, keep, drop, remarks), options, remarks)
    if not options.marks:
        _doubt_marks(plan)
    if plan.is_log:
        data, origin = (read_marked_log if plan.by_mark else read_log)(plan, least)
    elif plan.by_mark:
        data, origin = read_marked_table(plan)
    else:
        data, table = read_matrix(plan)
        return plan, _named(plan, data), table, Origin(table, *[np.arange(len(table))] * 2)
    return plan, _named(plan, data), Table([np.array(data.ids)], ["id"], labels=data.ids), origin


def _named_marks(marks: Any, data_type: str | None) -> tuple[str, ...]:
    names = mark_names(marks)
    if names and data_type is not None and len(names) != (1 if data_type == "single" else 2):
        raise InputError(
            f"The data type {data_type!r} is not for the marks {listing(names)}. Leave out data_type."
        )
    return names


def _doubt_marks(plan: Plan) -> None:
    """No marks were named. A user who chose the sides, or said that there are none, has settled the matter."""
    ids, sides = ([each.label for each in plan.all(role)] for role in ("id", "side"))
    settled = {"side", "mark"} & plan.settled or plan.options.log.side_labels or plan.export
    if not settled and (text := unasked(plan.table, ids, sides)):
        plan.remarks.doubt("marks", f"The data were read as one mark or two sides. {text}")


def _named(plan: Plan, data: Histories) -> Histories:
    """Ordinary codes take the names of their one or two marks."""
    names = plan.options.marks
    if not names or plan.by_mark:
        return data
    if len(names) == 1 and data.codes.max() > LEFT:
        raise InputError(
            f"The codes are of two marks, but marks names only {names[0]}. Name both, and use one with --one-side."
        )
    return replace(data, marks=names)


def _refuse_unseen_marks(data: Histories) -> None:
    seen = np.bitwise_or.reduce(marks_seen(data), axis=None) if data.marks else 0
    for name in (name for at, name in enumerate(data.marks) if not seen >> at & 1):
        if data.data_type in ("single", SEVERAL):
            raise InputError(
                f"The mark {name} was never seen on the occasions that are used. Leave it out of marks (--marks); or, "
                f"if a column tells the marks apart, name it with {flag('mark', 'NAME')}."
            )


def _listed(values: Any) -> list[Any] | None:
    return None if values is None else as_list(values)


def grouped(data: Histories, plan: Plan) -> Histories:
    chosen = plan.options.groups is not None or "group" in plan.settled
    data = with_groups(data, [column.label for column in plan.all("group")], chosen)
    for column in plan.all("group", "covariate"):
        plan.assign(column, "group" if column.label in data.groups else "covariate")
    return data


def known_rows(data: Histories, table: Table, known: list[Any]) -> np.ndarray:
    if all(isinstance(item, str) for item in known):
        if len(data.marks) > 1:
            return known_by_mark(data, known)
        for label in known:
            if data.ids.count(label) != 1:
                raise InputError(
                    f"known: {data.ids.count(label)} rows have the ID {label!r}. "
                    "Name IDs that occur once, or give one flag for each row."
                )
        return np.isin(data.ids, known)
    if len(known) != len(data.ids):
        raise InputError(
            f"known has {len(known)} values, but there are {len(data.ids)} rows. "
            "Give one flag (1 or 0) for each row, or a list of IDs as text."
        )
    return to_flags(table, np.array(known, dtype=object), "known")


def _settle_type(data: Histories, table: Table, declared: str | None) -> Histories:
    present = set(np.unique(data.codes).tolist()) - {0}
    if declared is None:
        if TOGETHER in present and APART not in present:
            notice = (
                "Code 4 occurs and code 3 does not, so the data type was taken to be 'always'. If an animal "
                "could be seen from both sides on one occasion but not at once, set it to 'sometimes'."
            )
            return noted(replace(data, data_type="always"), notice)
        if TOGETHER in present:
            return replace(data, data_type="sometimes")
        return replace(data, data_type="single" if present in ({LEFT}, {RIGHT}) else "never")
    if declared not in DATA_TYPES:
        raise InputError(f"{declared!r} is not a data type. {choices(str(declared), DATA_TYPES)}")
    one_mark = [APART, TOGETHER, *([RIGHT] if LEFT in present else [])]
    barred = {"single": one_mark, "never": [TOGETHER], "sometimes": [], "always": [APART]}[declared]
    for row, occasion in np.argwhere(np.isin(data.codes, barred))[:1]:
        raise InputError(
            f"{table.place(row)}, occasion {occasion + 1}: code {data.codes[row, occasion]} cannot occur in "
            f"data of type '{declared}' ({DATA_TYPES[declared]}). Correct the code, or leave the data type "
            "to be inferred."
        )
    return replace(data, data_type=declared)


def _set_aside_empty_rows(data: Histories, table: Table, remarks: Remarks) -> Histories:
    seen = (data.codes.max(axis=1) > 0) & (data.freq > 0)
    if not seen.any():
        raise InputError("No row holds a detection: every code is 0. Give the histories of the animals seen.")
    if seen.all():
        return data
    lack = "detection" if data.freq[~seen].all() else "detection or a frequency of 0"
    remarks.set_aside(table, np.flatnonzero(~seen), f"with no {lack}")
    return take_rows(data, seen)
