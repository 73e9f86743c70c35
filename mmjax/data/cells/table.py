"""A rectangle of cells that remembers where each row came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.levels import to_levels
from mmjax.errors import InputError, choices, listing

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "?", "."})
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 2_000_000, 10_000, 50_000_000
_NESTED = (list, tuple, dict, set, np.ndarray, pd.Series, pd.DataFrame)
_ONE_EACH = "Give every row one value for each column, with 0 for not seen."


@dataclass(frozen=True)
class Table:
    """Cells as they were written, before any column has a meaning."""

    columns: list[np.ndarray]  # of str, or of numbers where the source had them
    names: list[str] | None  # None: the first row may or may not be a header
    lines: np.ndarray | None = None  # each row's line in its file
    notices: tuple[str, ...] = ()
    decimal_comma: bool = False  # 1,234 is known to be a little over 1
    labels: tuple[str, ...] = ()  # for rows that were gathered from many lines
    rows: np.ndarray | None = None  # each row's place in its source, if some were left out or joined
    files: np.ndarray | None = None  # each row's source, if there are several
    lacking: Mapping[str, str] = field(default_factory=dict)  # for a column, a source that lacks it
    misfits: tuple[
        tuple[str, str], ...
    ] = ()  # lines that were left out: "line 3", "has 2 values, but line 1 has 3"
    nested: tuple[str, ...] = ()  # columns that were left out, as they hold lists or tables
    zoneless: tuple[str, ...] = ()  # columns of times that are shown in UTC, as the source names no zone
    others: str = ""  # a notice of the sheets or objects that were not read
    program: str = ""  # whose format it is in, if that format gives the columns their roles
    roles: Mapping[str, str] = field(default_factory=dict)  # those roles, by name

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int | np.integer) -> str:
        if self.labels:
            return f"ID {self.labels[row]}"
        line = f" (line {self.lines[row]})" if self.lines is not None and self.lines[row] else ""
        source = "" if self.files is None else f"{self.files[row]}, "
        return f"{source}row {1 + (row if self.rows is None else self.rows[row])}{line}"

    def places(self, rows: np.ndarray) -> str:
        """The first few of some rows, for a message."""
        shown = listing(self.place(row) for row in rows[:8].tolist())
        return shown + f" and {len(rows) - 8:,} more" * (len(rows) > 8)

    def spans(self, rows: np.ndarray) -> str:
        """All of some rows, as "lines 3-9, 12"."""
        files = np.zeros(len(rows), int) if self.files is None else self.files[rows]
        parts = []
        for file in pd.unique(files):
            own = rows[files == file]
            lined = self.lines is not None and self.lines[own[0]] > 0
            numbered = 1 + (own if self.rows is None else self.rows[own])
            numbers = np.unique(self.lines[own] if self.lines is not None and lined else numbered)
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
            text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
            parts.append(
                f"{file}: " * bool(file) + f"{'line' if lined else 'row'}{'s' * (len(numbers) > 1)} {text}"
            )
        return "; ".join(parts)

    def take(self, rows: Any) -> "Table":
        """Some rows, which keep their places."""
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            lines=None if self.lines is None else self.lines[rows],
            rows=(np.arange(len(self)) if self.rows is None else self.rows)[rows],
            files=None if self.files is None else self.files[rows],
        )

    def check_widths(self) -> None:
        if self.misfits:
            others = [line for line, _ in self.misfits[1:]]
            raise InputError(
                f"{' '.join(self.misfits[0])}. {_ONE_EACH}"
                + f" So too: {listing(others, 20)}." * bool(others)
            )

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
        chosen = as_text(chosen)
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
        return (
            cell.strip()
            if cell.isascii()
            else unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")
        )
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, np.timedelta64):
        cell = pd.Timedelta(cell)
    return str(cell).removeprefix("0 days ")


def distinct_text(column: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Index and values such that values[index] is the column as text; each value is parsed once."""
    index, values = pd.factorize(column, use_na_sentinel=False)
    again, texts = pd.factorize(np.array([as_text(value) for value in values], object))
    return again[index], texts.tolist()


def from_memory(source: Any) -> Table:
    """A DataFrame, a dict of columns or an array as a table."""
    if isinstance(source, dict):
        if len({np.size(column) for column in source.values()}) != 1:
            raise InputError("The columns in the dict differ in length. Give each one value for each row.")
        source = pd.DataFrame({name: cells_of(x) for name, x in source.items()})
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if isinstance(source, list | tuple | pd.Series):
        check_size(len(source), 1)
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
    return _without_nested(list(array.T), unnamed(array.shape[1]))


def unnamed(count: int) -> list[str]:
    return [f"column {number + 1}" for number in range(count)]


def cells_of(values: Any) -> np.ndarray:
    """A column that the user gave. Categories keep their order."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = pd.Categorical(values)
        return to_levels(values.codes, [as_text(level) for level in values.categories])
    if isinstance(values, pd.Series) or getattr(values, "dtype", None) == np.dtype(bool):
        return np.atleast_1d(np.asarray(values))
    return np.atleast_1d(np.array(values, object))


def _from_frame(frame: pd.DataFrame) -> Table:
    check_size(*frame.shape)
    columns = [cells_of(frame.iloc[:, number]) for number in range(frame.shape[1])]
    names = [as_text(name) for name in frame.columns]
    labelled = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    if labelled and frame.index.nlevels == 1 and "id" not in [name.lower() for name in names]:
        columns, names = [frame.index.to_numpy(), *columns], ["", *names]
    return _without_nested(columns, names)


def _without_nested(columns: list[np.ndarray], names: list[str]) -> Table:
    nested = [
        column.dtype == object and any(issubclass(kind, _NESTED) for kind in set(map(type, column)))
        for column in columns
    ]
    return Table(
        [column for column, left in zip(columns, nested) if not left],
        [name for name, left in zip(names, nested) if not left],
        nested=tuple(name for name, left in zip(names, nested) if left),
    )


def check_widths(widths: list[int], place: Callable[[int], str]) -> None:
    for row, width in enumerate(widths):
        if width != widths[0]:
            raise InputError(f"{place(row)} has {width} values, but {place(0)} has {widths[0]}. {_ONE_EACH}")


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
