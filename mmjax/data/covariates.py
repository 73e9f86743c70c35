"""Columns of cells to numeric or categorical covariates."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.levels import Level, ranks_of
from mmjax.data.cells.table import MISSING, Table, as_text, cells_of, distinct_text
from mmjax.data.tables.sources import to_table
from mmjax.errors import InputError

MOST_ANIMALS = 10**9
FLAGS = {"1": True, "true": True, "t": True, "yes": True, "y": True}
FLAGS |= {"1.0": True, "1,0": True, "0.0": False, "0,0": False, "na": False, "nan": False}
FLAGS |= {"0": False, "false": False, "f": False, "no": False, "n": False, "": False}
_UNKNOWN = MISSING | {"unk", "unknown"}
_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def to_covariate(column: np.ndarray, name: str, table: Table | None = None) -> np.ndarray:
    """Floats with NaN for missing values if every cell is a number, and otherwise text with None.

    A factor stays one, whatever its levels; and a logical column stays one if it has no gap.
    """
    if column.dtype.kind in "iufb":
        return column if column.dtype == bool else column.astype(float)
    if ranks := ranks_of(column):
        index, values = pd.factorize(column)
        levels = [None if _is_unknown(as_text(x), name) else Level(as_text(x), ranks[x]) for x in values]
        return np.array([*levels, None], object)[index]
    with suppress(ValueError, TypeError):
        if column.dtype == object and "_" not in "".join(map(str, column)):  # Python reads 1_2 as 12
            return column.astype(float)
    index, values = distinct_text(column)
    cells = np.array([None if _is_unknown(value, name) else value for value in values], dtype=object)
    numeric = np.array([cell is None or bool(_NUMBER.fullmatch(cell)) for cell in cells], bool)

    def place(number: int) -> str:
        row = int(np.argmax(index == number))
        return f"{table.place(row) if table else f'value {row + 1}'}, {name}: {values[number]!r}"

    if not numeric.all():
        if numeric.sum() > max(8, 4 * (~numeric).sum()):
            raise InputError(
                f"{place(int(numeric.argmin()))} is not a number, but the rest of its column are. "
                "Correct it, or leave it blank; or leave the column out."
            )
        return cells[index]
    commas = [at for at, cell in enumerate(cells) if cell and "," in cell]
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cells[at]) for at in commas)
    points = any(cell and "." in cell for cell in cells)
    if commas and (points or (thousands and not (table and table.decimal_comma))):
        raise InputError(
            f"{place(commas[0])} may have a decimal comma or a separator of thousands. "
            "Write the numbers of this column with decimal points and no separators."
        )
    return np.array([float((cell or "nan").replace(",", ".").replace("\u2212", "-")) for cell in cells])[
        index
    ]


def _is_unknown(value: str, name: str) -> bool:
    return value.lower() in _UNKNOWN or (value.lower() == "u" and name.lower() in ("sex", "gender"))


def to_counts(table: Table, at: int, signed: bool = False, blanks: bool = False) -> np.ndarray:
    """Whole numbers, as floats; with `blanks`, NaN where they are missing."""
    name, (index, values) = (table.names or [])[at], distinct_text(table.columns[at])
    counts = np.full(len(values), np.nan)
    for number, value in enumerate(values):
        if re.fullmatch(r"[-+]?\d+([.,]0{1,2})?|\d(\.\d+)?[eE]\+?\d+", value):
            counts[number] = float(value.replace(",", "."))
        count = counts[number]
        fits = abs(count) <= MOST_ANIMALS and count == round(count) and (signed or count >= 0)
        if not fits and not (blanks and value.lower() in MISSING):
            raise InputError(
                f"{table.place(int(np.argmax(index == number)))}, {name}: {value[:40]!r} is not a count. "
                f"Write a whole number of animals, up to {MOST_ANIMALS:,}."
            )
    if np.nansum(np.abs(counts[index])) > MOST_ANIMALS:
        raise InputError(
            f"The column {name} adds up to over {MOST_ANIMALS:,} animals, which is the limit. Check it."
        )
    return counts[index]


def to_frame(columns: dict[str, np.ndarray], rows: int) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()}, index=range(rows)
    )


def to_flags(table: Table, column: np.ndarray, name: str) -> np.ndarray:
    index, values = distinct_text(column)
    for number, value in enumerate(values):
        if value.lower() not in FLAGS:
            row = int(np.argmax(index == number))
            raise InputError(f"{table.place(row)}, {name}: {value!r} is neither 1 (yes) nor 0 (no).")
    return np.array([FLAGS[value.lower()] for value in values], bool)[index]


def occasion_frame(source: Any, occasions: int) -> pd.DataFrame:
    """Occasion covariates from a dict, a DataFrame or a file with a header and one row an occasion."""
    table = None
    if isinstance(source, dict):
        given = {str(name): cells_of(values) for name, values in source.items()}
    else:
        table = to_table(source).with_header()
        given = {name: column for name, column in zip(table.names or [], table.columns) if name}
    columns = {}
    for name, values in given.items():
        if values.ndim != 1 or len(values) != occasions:
            raise InputError(
                f"The occasion covariate {name!r} has {values.size} values, but there are {occasions} "
                "occasions. Give one for each; leave blank (NaN) any that the model does not need."
            )
        columns[name] = to_covariate(values, name, table)
        counting = name.lower() in ("occasion", "occ") and columns[name].dtype == float
        if counting and (np.diff(columns[name]) <= 0).any():
            raise InputError(
                f"The occasion covariates are not in the order of their column {name!r}. Sort them by it."
            )
    return to_frame(columns, occasions)
