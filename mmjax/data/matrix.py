"""A table with one row a history: which column is what, and the codes in it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmjax.data import codes as coding
from mmjax.data.codes import CH_NAMES, is_code, is_history, share_of_codes, side_of
from mmjax.data.covariates import to_counts, to_covariate, to_flags, to_frame
from mmjax.data.histories import LEFT, RIGHT, Histories, plain_histories
from mmjax.data.table import (
    Table,
    as_text,
    closing_numbers,
    distinct_text,
    key,
    order_notices,
    refuse_totals,
    stem,
    unnamed,
)
from mmjax.errors import InputError, choices, listing

ID_NAMES = {
    "id",
    "ids",
    "animal",
    "animalid",
    "individual",
    "individualid",
    "ind",
    "indid",
    "name",
    "label",
    "tag",
}
FREQ_NAMES = {"freq", "frequency", "count"}
_CORNERS = {"", "unnamed0"}
_COVARIATE_STEMS = {"sex", "gender", "group", "age", "weight", "mass", "length", "region", "td", "stage"}
_SIDE_NAMES = {"side", "flank"}
_COVARIATE_STEMS |= _SIDE_NAMES


def read_matrix(
    table: Table, covariates: Sequence[str], both: str | None, timed: bool
) -> tuple[Histories, Table]:
    """The histories in a table, with their data type still to be settled, and the table of their rows.

    With `timed`, the user has given the intervals between occasions.
    """
    table = _find_header(table)
    names = table.names or []
    if not len(table):
        raise InputError("There are no rows of histories. Give one row for each history.")
    for name in covariates:
        if not any(name in (other, stem(other)) for other in names):
            raise InputError(f"There is no column {name!r} to use as a covariate. {choices(name, names)}")
    table.check_names()
    roles, notices = _roles(table, covariates)
    occasions = [number for number, role in enumerate(roles) if role == "occasion"]
    symbols = np.zeros((len(table), len(occasions)), np.int8)
    if "ch" in roles:
        symbols = coding.from_strings(table, roles.index("ch"))
    elif len(occasions) > 1:
        symbols = coding.from_columns(table, occasions)
    if symbols.shape[1] < 2:
        raise InputError(
            f"Found {symbols.shape[1]} occasion{'' if symbols.size else 's'} in the columns ({listing(names)}). "
            "Capture-recapture needs at least two: give a column of codes for each, or a column ch. "
            "A sighting log needs columns named id, date and side."
        )
    codes, readings = coding.settle_letters(symbols, table, both)
    surveyed = (codes >= 0).any(axis=0)
    for row, at in np.argwhere((codes < 0) & surveyed)[:1]:
        raise InputError(
            f"{table.place(row)}, {names[occasions[at]] if occasions else f'occasion {at + 1}'}: '.' marks an "
            "occasion with no survey, so it must be in every row. Write 0 for an animal that was not seen."
        )
    notices += [] if timed else _spacing_notices([names[at] for at in occasions])
    at_side = table.find(_SIDE_NAMES)
    if at_side is not None and names[at_side] not in covariates and codes.max() == LEFT:
        right = _right_rows(table, at_side)
        if right.any():
            codes, roles[at_side] = np.where(right[:, None] & (codes > 0), RIGHT, codes), "side"
            notices.append(f"By the column {names[at_side]!r}, {right.sum()} rows were read as right sides.")
    traits = {
        name or "column 1": to_covariate(cells, name, table)
        for name, cells, role in zip(names, table.columns, roles)
        if role == "covariate"
    }
    data = plain_histories(
        np.maximum(codes, 0),
        "",
        surveyed=surveyed,
        covariates=to_frame(traits, len(table)),
        notices=(*table.notices, *notices, *readings),
    )
    if "id" in roles:
        data = replace(data, ids=tuple(as_text(cell) for cell in table.columns[roles.index("id")]))
        refuse_totals(table, data.ids)
    if "known" in roles:
        data = replace(data, known=to_flags(table, table.columns[roles.index("known")], "known"))
    if "freq" in roles:
        freq = to_counts(table, roles.index("freq"), signed=True).astype(np.int64)
        data = replace(data, freq=np.abs(freq), lost=freq < 0)
    return data, table


def _right_rows(table: Table, at: int) -> np.ndarray:
    index, labels = distinct_text(table.columns[at])
    sides = np.array([side_of(label) for label in labels])[index]
    for row in np.flatnonzero(~np.isin(sides, ("L", "R")))[:1]:
        raise InputError(
            f"{table.place(row)}, {(table.names or [])[at]}: {labels[index[row]]!r} is neither left nor right. For "
            "both, put the sides in the codes (1 left, 2 right, 3 both apart, 4 both at once). If the column says "
            "nothing of the marks, name it in covariates (--covariate)."
        )
    return sides == "R"


def _spacing_notices(names: Sequence[str]) -> list[str]:
    steps = np.diff([number for _, number in closing_numbers(names)])
    if len(steps) != len(names) - 1 or len(set(steps)) < 2 or steps.min() < 1:
        return []
    at = int(steps.argmax())
    return [
        f"The headings jump from {names[at]} to {names[at + 1]}, but the occasions were taken to be evenly spaced. "
        "For survival, give the times between them in intervals (--intervals)."
    ]


def _find_header(table: Table) -> Table:
    if table.names is not None:
        return table
    first = [as_text(column[0]) for column in table.columns]
    known = {"known", *CH_NAMES, *FREQ_NAMES, *_COVARIATE_STEMS}
    coded = [cell for cell in first[1:] if is_code(cell)]
    words = [cell for cell in first[1:] if not is_code(cell)]
    counted = [str(number + 1) for number in range(len(first))]
    counting = first == counted or first[1:] == counted[:-1]
    if (
        key(first[0]) in ID_NAMES
        or any(key(cell) in known for cell in first)
        or (not first[0] and (words or counting))
    ):
        return table.with_header()
    if counting and len(first) > 2 + (first != counted):
        notice = f"The first line ({listing(first)}) was read as the occasion numbers, not as a history."
        return replace(table.with_header(), notices=(*table.notices, notice))
    strings = sum(is_history(cell) for cell in first) in (1, 2) and len(coded) < 2
    if not strings and (len(words) > len(coded) or (len(first) == 1 and not is_code(first[0]))):
        return table.with_header()
    return replace(table, names=unnamed(len(first)))


def _holds_histories(column: np.ndarray) -> bool:
    values = distinct_text(column[:10_000])[1]
    coded = [is_history(value) or is_code(value) for value in values]
    return any(map(is_history, values)) and sum(coded) > 0.8 * len(values)


def _looks_like_labels(column: np.ndarray) -> bool:
    """Whether an unnamed first column holds labels: it is not codes, or it counts the rows."""
    index, values = distinct_text(column)
    counting = len(index) > 4 and [values[at] for at in index] == [str(row + 1) for row in range(len(index))]
    return counting or share_of_codes(column) <= 0.5


def _roles(table: Table, covariates: Sequence[str]) -> tuple[list[str], list[str]]:
    """What each column holds: "id", "known", "freq", "ch", "occasion" or "covariate"."""
    names = table.names or []
    if names == unnamed(len(names)):
        return _unnamed_roles(table, covariates), []
    roles = []
    for number, (name, column) in enumerate(zip(names, table.columns)):
        special = {"known": {"known"}, "freq": FREQ_NAMES, "ch": CH_NAMES, "id": ID_NAMES}
        role = next((role for role, keys in special.items() if key(name) in keys and role not in roles), "")
        if name in covariates or stem(name) in covariates or stem(name).lower() in _COVARIATE_STEMS:
            role = "covariate"
        elif not number and key(name) in _CORNERS:
            role = "row" if table.find(ID_NAMES) else "id"
        roles.append(role or ("occasion" if share_of_codes(column) > 0.5 else "covariate"))
    if "ch" not in roles and roles.count("occasion") < 2:
        strings = [
            at for at, role in enumerate(roles) if role == "covariate" and _holds_histories(table.columns[at])
        ]
        roles = [
            "ch" if [at] == strings and names[at] not in covariates else role for at, role in enumerate(roles)
        ]
    if "ch" in roles:
        roles = ["covariate" if role == "occasion" else role for role in roles]
    stems = Counter(stem(name).lower() for name, role in zip(names, roles) if role == "occasion")
    for number, name in enumerate(names):
        # A column named like the occasions is one, however wrong its cells are.
        if roles[number] == "covariate" and name not in covariates and stem(name).lower() in stems:
            roles[number] = "occasion"
    if "id" not in roles and roles[0] == "covariate" and _is_label_column(table, covariates):
        roles[0] = "id"
    occasions = [name for name, role in zip(names, roles) if role == "occasion"]
    notices = _check_occasion_names(occasions, stems) + order_notices(occasions)
    if "freq" in roles and key(names[roles.index("freq")]) == "count":
        notices.append("The column count was read as freq: the number of animals that each row stands for.")
    return roles, notices


def _unnamed_roles(table: Table, covariates: Sequence[str]) -> list[str]:
    columns = table.columns
    strings = [at for at, column in enumerate(columns[:2]) if _holds_histories(column)]
    zeros = [
        at for at in strings if any(re.match(r"0[0-4LRBS]{3}", as_text(cell)) for cell in columns[at][:1000])
    ]
    if not strings or (sum(share_of_codes(column) > 0.5 for column in columns[1:]) > 1 and not zeros):
        roles = ["covariate" if name in covariates else "occasion" for name in table.names or []]
        return ["id", *roles[1:]] if _looks_like_labels(columns[0]) else roles
    at = strings[-1] if not zeros else zeros[-1]
    for number in range(at + 1, len(columns)):
        if to_covariate(columns[number], "").dtype == float and f"column {number + 1}" not in covariates:
            raise InputError(
                f"The file has no header, so column {number + 1} could be a frequency or a covariate. "
                "Add a first line that names the columns, such as: ch,freq"
            )
    return ["id"] * at + ["ch"] + ["covariate"] * (len(columns) - at - 1)


def _is_label_column(table: Table, covariates: Sequence[str]) -> bool:
    name = (table.names or [""])[0]
    if name in covariates or stem(name).lower() in _COVARIATE_STEMS:
        return False
    values = distinct_text(table.columns[0])[1]
    measured = any(re.fullmatch(r"-?\d*[.,]\d+", value) for value in values[:1000])
    return key(name).endswith("id") or (len(values) > len(table) / 2 and not measured)


def _check_occasion_names(occasions: list[str], stems: Counter[str]) -> list[str]:
    if len(stems) < 2:
        return []
    count = stems.most_common(1)[0][1]
    odd = [name for name in occasions if not re.search(r"\d", name)]
    if odd and count > len(occasions) / 2 and count > 1:
        raise InputError(
            f"The column {odd[0]!r} holds values like encounter codes, but is not named like the occasions "
            f"({listing((name for name in occasions if name not in odd), 3)}). Rename it if it is an occasion; "
            "otherwise name it in covariates (--covariate)."
        )
    return [
        f"These columns were read as occasions: {listing(occasions, 40)}. "
        "Name any that is not in covariates (--covariate)."
    ]
