"""The one way in for encounter histories."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.covariates import occasion_frame, to_flags
from mmjax.data.histories import APART, DATA_TYPES, LEFT, RIGHT, TOGETHER, Histories, noted, take_rows
from mmjax.data.matrix import read_matrix
from mmjax.data.pairing import pair_codes
from mmjax.data.sightings import LogOptions, is_log, read_log
from mmjax.data.sources import to_table
from mmjax.data.survey import (
    occasion_range,
    with_groups,
    with_range,
    with_ruled_out,
    with_times,
    with_unsurveyed,
)
from mmjax.data.table import Table
from mmjax.errors import DataNotice, InputError, choices, listing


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
    sheet: str | None = None,
    encoding: str | None = None,
    mark_groups: int | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    side_labels: Mapping[str, str] | None = None,
    occasion_length: int | str | None = None,
    breaks: Sequence[Any] | None = None,
    start: Any = None,
    date_order: str | None = None,
    separate_ids: bool = False,
    together_within: float | None = None,
) -> Histories:
    """Read and check encounter histories.

    Args:
        source: A file, a DataFrame or an array, with one row a history or one row a photograph.
        data_type: "never", "sometimes" or "always" (are both marks seen at once?), or "single" for
            one mark. By default it is inferred from the codes.
        known: Rows that are whole animals: one flag a row, or a list of IDs.
        covariates: Columns that are individual covariates although their values look like codes. For a
            MARK file, the names of its covariates.
        occasion_covariates: A dict, DataFrame or file with one value an occasion for each covariate.
        groups: Categorical covariates that split the population; sides in different groups are never
            matched. By default, a column named sex or group.
        unsurveyed: Occasions with no survey, counted from 1. A column of "." says the same.
        intervals: The time from each occasion to the next; 1 by default.
        first_time: The label of the first occasion, such as a year; 1 by default.
        ruled_out: Pairs (left ID, right ID) that are known not to be one animal.
        occasions: The first and last occasions to use, counted from 1; or the last alone. A log may be
            given more than its sightings span. The options above refer to all occasions of the source.
        both: Whether both sides on one occasion were seen "apart" or "together". It decides the letter B, which
            is by default apart where S occurs. "together" also takes as one encounter a left and a right
            photograph with one ID and date, unless `together_within` is given; and code 3 in histories that
            have no code 4.
        sheet: The sheet of a workbook, or the object in an R file.
        encoding: Of a text file that is not Unicode; Windows-1252 by default.
        mark_groups: The number of groups in a MARK file, or their names.
        columns: For a log, the names of its columns by role: "id", "side", "date", "time", "occasion",
            "year", "month", "day" or "known".
        side_labels: For a log, "left", "right", "both" or "other" for each label that needs it.
        occasion_length: For a log, a number of days, or such as "2 weeks", "month" or "year".
        breaks: Instead, the date on which each occasion starts, and then the day after the last ends.
        start: The date on which the first occasion starts; by default that of the first sighting.
        date_order: "dmy", "mdy" or "ymd", where the dates leave it in doubt.
        separate_ids: The left and right catalogues of a log are numbered separately.
        together_within: In a log with times of day, a left and a right photograph of one ID within this many
            seconds are both sides at once; 60 by default, unless `both` is "apart".

    Raises:
        InputError: The message names the row or column at fault.
    """
    if both not in (None, "apart", "together"):
        raise InputError(f"both must be 'apart' or 'together', not {both!r}.")
    both = both or ("apart" if data_type == "never" else None)
    span = None if occasions is None else occasion_range(occasions)
    table = to_table(source, sheet, encoding, mark_groups, as_list(covariates))
    log = LogOptions(
        columns, side_labels, occasion_length, breaks, start, date_order, separate_ids, together_within
    )
    logged = log.given or is_log(table)
    if logged:
        data = read_log(table, log, both, span[1] if span else 0)
        table = Table([np.array(data.ids)], ["id"], labels=data.ids)
    else:
        named = [*as_list(covariates), *as_list(groups or [])]
        data, table = read_matrix(table, named, both, timed=intervals is not None)
    if known is not None:
        data = replace(data, known=data.known | _known(data, table, as_list(known)))
    if not logged and data_type != "never":
        data = pair_codes(data, both)
    if occasion_covariates is not None:
        data = replace(data, occasion_covariates=occasion_frame(occasion_covariates, data.occasions))
    data = _settle_type(data, table, data_type)
    data = with_unsurveyed(with_times(data, intervals, first_time), as_list(unsurveyed))
    data = _set_aside_empty_rows(data, table)
    data = with_ruled_out(with_groups(data, None if groups is None else as_list(groups)), list(ruled_out))
    data = _note_repeated_labels(with_range(data, *span) if span else data, separate_ids)
    for notice in data.notices:
        warnings.warn(notice, DataNotice, stacklevel=2)
    return data


def as_list(values: Any) -> list[Any]:
    """A list from a sequence, or from one value given bare."""
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def _known(data: Histories, table: Table, known: list[Any]) -> np.ndarray:
    if all(isinstance(item, str) for item in known):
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


def _set_aside_empty_rows(data: Histories, table: Table) -> Histories:
    seen = (data.codes.max(axis=1) > 0) & (data.freq > 0)
    if not seen.any():
        raise InputError("No row holds a detection: every code is 0. Give the histories of the animals seen.")
    if seen.all():
        return data
    lack = "detection" if data.freq[~seen].all() else "detection or a frequency of 0"
    rows = listing(table.place(row) for row in np.flatnonzero(~seen).tolist())
    return noted(take_rows(data, seen), f"Set aside {(~seen).sum()} rows with no {lack}: {rows}.")


def _note_repeated_labels(data: Histories, expected: bool) -> Histories:
    repeated = [label for label, count in Counter(data.ids).items() if count > 1 and label]
    if not repeated or expected:
        return data
    return noted(
        data,
        f"{len(repeated)} IDs are on more than one row ({listing(repeated)}). The rows were not merged: a label "
        "links nothing. If a left and a right row are known to be one animal, write them as one row.",
    )
