"""A rectangle of cells that remembers where each row came from."""

import csv
import io
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmjax.errors import InputError

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "?", "."})


@dataclass(frozen=True)
class Table:
    """Cells as they were written, before any column has a meaning."""

    columns: list[np.ndarray]  # of str, or of numbers where the source had them
    names: list[str] | None  # None: the first row may or may not be a header
    lines: np.ndarray | None = None  # each row's line in its file
    notices: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int) -> str:
        return f"row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row]})")

    def with_header(self) -> "Table":
        """Take the first row as the names."""
        if self.names is not None:
            return self
        return replace(
            self,
            columns=[column[1:] for column in self.columns],
            names=[as_text(column[0]) for column in self.columns],
            lines=None if self.lines is None else self.lines[1:],
        )


def as_text(cell: Any) -> str:
    """A cell as a person would have typed it."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def distinct_text(column: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Index and values such that values[index] is the column as text; each value is parsed once."""
    index, values = pd.factorize(column, use_na_sentinel=False)
    return index, [as_text(value) for value in values]


def to_table(source: Any) -> Table:
    """A file, a DataFrame, a dict of columns or an array as a table."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source))
    if isinstance(source, dict):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if isinstance(source, list | tuple | pd.Series):
        rows = [list(row) if np.ndim(row) else [row] for row in source]
        _check_widths([len(row) for row in rows], [f"row {row + 1}" for row in range(len(rows))])
        source = np.array(rows, dtype=object).reshape(len(rows), len(rows[0]) if rows else 0)
    array = np.asarray(source)
    if array.ndim == 1 and array.dtype.kind in "UO":
        array = array[:, None]
    if array.ndim != 2:
        raise InputError(
            "Give a file name, a DataFrame, or an array with one row a history and one column an "
            f"occasion; this is a {type(source).__name__} with {array.ndim} dimensions."
        )
    return Table(list(array.T), [f"column {number + 1}" for number in range(array.shape[1])])


def _from_frame(frame: pd.DataFrame) -> Table:
    columns = [frame.iloc[:, number].to_numpy() for number in range(frame.shape[1])]
    names = [as_text(name) for name in frame.columns]
    labelled = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    if labelled and frame.index.nlevels == 1 and "id" not in [name.lower() for name in names]:
        return Table([frame.index.to_numpy(), *columns], ["", *names])
    return Table(columns, names)


def _from_file(path: Path) -> Table:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as CSV UTF-8.") from None
    reader = csv.reader(io.StringIO(text))
    numbered = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    if not numbered:
        raise InputError(f"{path} has no rows. Give one row for each history.")
    lines, rows = zip(*numbered)
    _check_widths([len(row) for row in rows], [f"line {line}" for line in lines])
    return Table(list(np.array(rows, dtype=object).T), None, np.array(lines))


def _check_widths(widths: list[int], places: list[str]) -> None:
    for width, where in zip(widths, places):
        if width != widths[0]:
            raise InputError(
                f"{where} has {width} values, but {places[0]} has {widths[0]}. "
                "Give every row one value for each occasion, with 0 for not seen."
            )
