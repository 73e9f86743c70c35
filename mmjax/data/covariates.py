"""Columns of cells to numeric or categorical covariates."""

from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.table import MISSING, Table, distinct_text, to_table
from mmjax.errors import InputError

_FLAGS = {"1": True, "true": True, "t": True, "yes": True, "y": True}
_FLAGS |= {"0": False, "false": False, "f": False, "no": False, "n": False, "": False}


def to_covariate(column: np.ndarray, name: str) -> np.ndarray:
    """Floats with NaN for missing values if every cell is a number, and otherwise text with None."""
    if column.dtype.kind in "iufb":
        return column.astype(float)
    index, values = distinct_text(column)
    unknown = MISSING | {"unk", "unknown"} | ({"u"} if name.lower() in ("sex", "gender") else set())
    cells = np.array([None if value.lower() in unknown else value for value in values], dtype=object)
    try:
        return np.array([np.nan if cell is None else float(cell) for cell in cells])[index]
    except ValueError:
        return cells[index]


def to_frame(columns: dict[str, np.ndarray], rows: int) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()}, index=range(rows)
    )


def to_flags(table: Table, column: np.ndarray, name: str) -> np.ndarray:
    index, values = distinct_text(column)
    for number, value in enumerate(values):
        if value.lower() not in _FLAGS:
            row = int(np.argmax(index == number))
            raise InputError(f"{table.place(row)}, {name}: {value!r} is neither 1 (yes) nor 0 (no).")
    return np.array([_FLAGS[value.lower()] for value in values], bool)[index]


def occasion_frame(source: Any, occasions: int) -> pd.DataFrame:
    """Occasion covariates from a dict, a DataFrame or a file with a header and one row an occasion."""
    if isinstance(source, dict):
        given = {str(name): np.atleast_1d(np.array(values, dtype=object)) for name, values in source.items()}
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
        columns[name] = to_covariate(values, name)
    return to_frame(columns, occasions)
