"""A rectangle of cells that remembers where each row came from."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.errors import InputError, choices

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "?", "."})
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 2_000_000, 10_000, 50_000_000


@dataclass(frozen=True)
class Table:
    """Cells as they were written, before any column has a meaning."""

    columns: list[np.ndarray]  # of str, or of numbers where the source had them
    names: list[str] | None  # None: the first row may or may not be a header
    lines: np.ndarray | None = None  # each row's line in its file
    notices: tuple[str, ...] = ()
    decimal_comma: bool = False  # 1,234 is known to be a little over 1
    labels: tuple[str, ...] = ()  # for rows that were gathered from many lines

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int) -> str:
        if self.labels:
            return f"ID {self.labels[row]}"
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

    def find(self, keys: Collection[str], chosen: str | None = None) -> int | None:
        """The column that the user has `chosen`, or else the first whose `key` is among these."""
        names = self.names or []
        if chosen is None:
            return next((at for at, name in enumerate(names) if key(name) in keys), None)
        found = [at for at, name in enumerate(names) if name == chosen]
        found += [at for at, name in enumerate(names) if key(name) == key(chosen)]
        if not found:
            raise InputError(f"There is no column {chosen!r}. {choices(chosen, names)}")
        return found[0]

    def check_names(self) -> None:
        repeated = [name for name, count in Counter(self.names).items() if count > 1 and name]
        if repeated:
            raise InputError(f"Two columns are named {repeated[0]!r}. Give each column its own name.")


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def stem(name: str) -> str:
    """A name without its closing number: 'occ12' gives 'occ'."""
    return name[: len(name) - re.match(r"[\W\d_]*", name[::-1]).end()]  # type: ignore[union-attr]


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"The table is too large: the limits are {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and "
            f"{MOST_CELLS:,} cells. Collapse identical rows with a freq column, or pool occasions."
        )


def as_text(cell: Any) -> str:
    """A cell as a person would have typed it."""
    if isinstance(cell, str):
        return cell.strip().strip("\ufeff\u200b")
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


def from_memory(source: Any) -> Table:
    """A DataFrame, a dict of columns or an array as a table."""
    if isinstance(source, dict):
        if len({np.size(column) for column in source.values()}) != 1:
            raise InputError("The columns in the dict differ in length. Give each one value for each row.")
        source = pd.DataFrame({name: np.atleast_1d(np.array(x, object)) for name, x in source.items()})
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if isinstance(source, list | tuple | pd.Series):
        rows = [list(row) if np.ndim(row) else [row] for row in source]
        check_widths([len(row) for row in rows], lambda row: f"row {row + 1}")
        source = np.array(rows, dtype=object).reshape(len(rows), len(rows[0]) if rows else 0)
    array = np.asarray(source)
    if array.ndim == 1 and array.dtype.kind in "UO":
        array = array[:, None]
    if array.ndim != 2:
        raise InputError(
            "Give a file name, a DataFrame, or an array with one row a history and one column an "
            f"occasion; this is a {type(source).__name__} with {array.ndim} dimensions."
        )
    check_size(*array.shape)
    return Table(list(array.T), unnamed(array.shape[1]))


def unnamed(count: int) -> list[str]:
    return [f"column {number + 1}" for number in range(count)]


def _from_frame(frame: pd.DataFrame) -> Table:
    check_size(*frame.shape)
    columns = [frame.iloc[:, number].to_numpy() for number in range(frame.shape[1])]
    names = [as_text(name) for name in frame.columns]
    labelled = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    if labelled and frame.index.nlevels == 1 and "id" not in [name.lower() for name in names]:
        return Table([frame.index.to_numpy(), *columns], ["", *names])
    return Table(columns, names)


def check_widths(widths: list[int], place: Callable[[int], str]) -> None:
    for row, width in enumerate(widths):
        if width != widths[0]:
            raise InputError(
                f"{place(row)} has {width} values, but {place(0)} has {widths[0]}. "
                "Give every row one value for each column, with 0 for not seen."
            )


def refuse_totals(table: Table, labels: Sequence[str]) -> None:
    if len(labels) and key(labels[-1]) in ("total", "totals", "grandtotal", "sum"):
        raise InputError(f"{table.place(len(labels) - 1)} is a row of totals. Remove it.")


def closing_numbers(names: Sequence[str]) -> list[tuple[str, int]]:
    """The names that hold one number, at their end; each with that number."""
    return [(name, int(found[1])) for name in names if (found := re.fullmatch(r"\D*(\d{1,15})", name))]


def order_notices(names: Sequence[str]) -> list[str]:
    """A pivot table sorts occ10 before occ2. But months may rightly run 11, 12, 1, so the order is kept."""
    numbers = closing_numbers(names)
    for (first, a), (second, b) in zip(numbers, numbers[1:]):
        if a > b and stem(first) == stem(second):
            return [
                f"The column {first!r} comes before {second!r}, and was read as the earlier occasion. "
                "If it is not, put the columns in the order of time."
            ]
    return []
