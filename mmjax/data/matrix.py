"""A table with one row a history: which column is what, and the codes in it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmjax.data.covariates import to_covariate, to_flags, to_frame
from mmjax.data.histories import Histories, plain_histories
from mmjax.data.table import MISSING, Table, as_text, distinct_text
from mmjax.errors import InputError, choices, listing

_CODES = {"0": 0, "1": 1, "2": 2, "3": 3, "4": 4, ".": -1}
_ID_NAMES = {"", "id", "ids", "animal", "animalid", "individual", "ind", "name", "label", "tag", "unnamed0"}
_COVARIATE_STEMS = {"sex", "gender", "group", "age", "weight", "mass", "length", "region", "td", "stage"}


def read_matrix(table: Table, covariates: Sequence[str]) -> tuple[Histories, Table]:
    """The histories in a table, with their data type still to be settled, and the table of their rows."""
    table = _find_header(table)
    names = table.names or []
    if not len(table):
        raise InputError("There are no rows of histories. Give one row for each history.")
    for name in covariates:
        if not any(name in (other, _stem(other, keep_case=True)) for other in names):
            raise InputError(f"There is no column {name!r} to use as a covariate. {choices(name, names)}")
    roles, notices = _roles(table, covariates)
    column = {role: table.columns[roles.index(role)] for role in roles}
    occasions = [number for number, role in enumerate(roles) if role == "occasion"]
    if len(occasions) < 2:
        raise InputError(
            f"Found {len(occasions)} occasion{'' if occasions else 's'} among the columns ({listing(names)}). "
            "Capture-recapture needs at least two: give one column of codes 0-4 for each."
        )
    codes = np.stack([_codes(table, table.columns[at], names[at]) for at in occasions], axis=1)
    traits = {
        name: to_covariate(cells, name)
        for name, cells, role in zip(names, table.columns, roles)
        if role == "covariate"
    }
    surveyed = (codes >= 0).any(axis=0)
    for row, at in np.argwhere((codes < 0) & surveyed)[:1]:
        raise InputError(
            f"{table.place(row)}, {names[occasions[at]]}: '.' marks an occasion with no survey, so it must be "
            "in every row of its column. Write 0 for an animal that was not seen."
        )
    data = plain_histories(
        np.maximum(codes, 0),
        "",
        surveyed=surveyed,
        covariates=to_frame(traits, len(table)),
        notices=(*table.notices, *notices),
    )
    if "id" in column:
        data = replace(data, ids=tuple(as_text(cell) for cell in column["id"]))
    if "known" in column:
        data = replace(data, known=to_flags(table, column["known"], "known"))
    return data, table


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _stem(name: str, keep_case: bool = False) -> str:
    """A name without its closing number: 'occ12' gives 'occ'."""
    stem = re.sub(r"[\W\d_]+$", "", name)
    return stem if keep_case else stem.lower()


def _is_code(text: str) -> bool:
    return text.upper().removesuffix(".0") in _CODES


def _find_header(table: Table) -> Table:
    if table.names is not None:
        return table
    first = [as_text(column[0]) for column in table.columns]
    coded = [cell for cell in first[1:] if _is_code(cell)]
    words = [cell for cell in first[1:] if not _is_code(cell)]
    run = first[-len(coded) :] if not words else [cell for cell in first if cell.isdigit()]
    counting = len(run) > 1 and any(
        cells == [str(number + 1) for number in range(len(cells))] for cells in (run, first)
    )
    named = _key(first[0]) in _ID_NAMES or any(_key(cell) in {"known", *_COVARIATE_STEMS} for cell in first)
    if named or len(words) > len(coded) or (len(first) == 1 and not _is_code(first[0])):
        return table.with_header()
    if counting and len(run) > 2:
        notice = f"The first line ({', '.join(first)}) was read as the occasion numbers, not as a history."
        return replace(table.with_header(), notices=(*table.notices, notice))
    return replace(table, names=[f"column {number + 1}" for number in range(len(first))])


def _share_of_codes(column: np.ndarray) -> float:
    index, values = distinct_text(column)
    counts = np.bincount(index)
    filled = np.array([value.lower() not in MISSING for value in values])
    coded = np.array([_is_code(value) for value in values])
    return counts[coded & filled].sum() / counts[filled].sum() if filled.any() else 1.0


def _looks_like_labels(column: np.ndarray) -> bool:
    """Whether an unnamed first column holds labels: it is not codes, or it counts the rows."""
    index, values = distinct_text(column)
    counting = len(index) > 4 and [values[at] for at in index] == [str(row + 1) for row in range(len(index))]
    return counting or _share_of_codes(column) <= 0.5


def _roles(table: Table, covariates: Sequence[str]) -> tuple[list[str], list[str]]:
    """What each column holds: "id", "known", "occasion" or "covariate"."""
    names = table.names or []
    unnamed = names[0] == "column 1"
    roles = []
    for number, (name, column) in enumerate(zip(names, table.columns)):
        key = _key(name)
        if name in covariates or _stem(name, keep_case=True) in covariates:
            roles.append("covariate")
        elif key == "known":
            roles.append(key)
        elif key in _ID_NAMES and "id" not in roles and (key or number == 0):
            roles.append("id")
        elif _stem(name) in _COVARIATE_STEMS:
            roles.append("covariate")
        elif unnamed:
            roles.append("id" if number == 0 and _looks_like_labels(column) else "occasion")
        else:
            roles.append("occasion" if _share_of_codes(column) > 0.5 else "covariate")
    stems = Counter(_stem(name) for name, role in zip(names, roles) if role == "occasion")
    for number, name in enumerate(names):
        # A column named like the occasions is one, however wrong its cells are.
        if roles[number] == "covariate" and name not in covariates and _stem(name) in stems and not unnamed:
            roles[number] = "occasion"
    if "id" not in roles and roles[0] == "covariate" and _is_label_column(table, covariates):
        roles[0] = "id"
    repeated = [name for name, count in Counter(names).items() if count > 1 and name]
    if repeated:
        raise InputError(f"Two columns are named {repeated[0]!r}. Give each column its own name.")
    occasions = [name for name, role in zip(names, roles) if role == "occasion"]
    return roles, _check_occasion_names(occasions, stems)


def _is_label_column(table: Table, covariates: Sequence[str]) -> bool:
    name = (table.names or [""])[0]
    if name in covariates or _stem(name) in _COVARIATE_STEMS:
        return False
    return _key(name).endswith("id") or len(distinct_text(table.columns[0])[1]) > len(table) / 2


def _check_occasion_names(occasions: list[str], stems: Counter[str]) -> list[str]:
    if len(stems) < 2:
        return []
    stem, count = stems.most_common(1)[0]
    odd = [name for name in occasions if not re.search(r"\d", name)]
    if odd and count > len(occasions) / 2 and count > 1:
        raise InputError(
            f"The column {odd[0]!r} holds values like encounter codes, but is not named like the occasions "
            f"({stem}1, {stem}2, ...). Rename it if it is an occasion; otherwise name it in covariates "
            "(--covariate)."
        )
    return [
        f"These columns were read as occasions: {listing(occasions, 40)}. "
        "Name any that is not in covariates (--covariate)."
    ]


def _codes(table: Table, column: np.ndarray, name: str) -> np.ndarray:
    index, values = distinct_text(column)
    for number, value in enumerate(values):
        if not _is_code(value):
            where = f"{table.place(int(np.argmax(index == number)))}, {name}"
            if value.lower() in MISSING:
                raise InputError(f"{where}: the code is missing. Write 0 for not seen.")
            raise InputError(f"{where}: {value!r} is not an encounter code (0-4).")
    return np.array([_CODES[value.upper().removesuffix(".0")] for value in values], np.int8)[index]
