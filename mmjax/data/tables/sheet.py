"""The rows of a text file or a worksheet to a table: without titles, empty rows and empty columns."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmjax.data.cells.codes import is_code, is_history
from mmjax.data.cells.names import CH_NAMES
from mmjax.data.cells.table import Table, as_text, check_size, check_widths, key
from mmjax.errors import InputError, listing

_HEADINGS = CH_NAMES | {"id", "occ1", "side"}
_MOST_TITLES = 20


def from_rows(numbered: Iterable[tuple[int, list[Any]]], ragged: bool = False) -> Table:
    """Rows come with their line numbers. If `ragged`, a row may leave out its empty last cells."""
    lines, rows, widest = [], [], 0
    for line, row in numbered:
        if any(as_text(cell) for cell in row):
            lines.append(line)
            rows.append(row)
            widest = max(widest, len(row))
            check_size(len(rows), widest)
    if not rows:
        raise InputError("The file has no rows. Check that it is the right file, and that it was saved.")
    if ragged:
        rows = [row + [""] * (widest - len(row)) for row in rows]
    titles = _count_titles([[as_text(cell) for cell in row] for row in rows[: 3 * _MOST_TITLES]])
    skipped = [
        f"line {line} ({as_text(next(filter(as_text, row)))[:40]!r})"
        for line, row in zip(lines, rows[:titles])
    ]
    lines, rows = lines[titles:], rows[titles:]
    if _lacks_corner(rows):
        rows[0] = ["", *rows[0]]
    width = len(rows[0])
    while not as_text(rows[0][width - 1]) and min(map(len, rows)) < width:
        width -= 1
    rows = [row if len(row) <= width or any(map(as_text, row[width:])) else row[:width] for row in rows]
    odd = [at for at, row in enumerate(rows) if len(row) != width]
    if 2 * len(odd) >= len(rows) - 1:
        check_widths([len(row) for row in rows], lambda row: f"line {lines[row]}")
    misfits = tuple(
        (f"line {lines[at]}", f"has {len(rows[at])} values, but line {lines[0]} has {width}") for at in odd
    )
    lines, rows = (
        [line for line, row in zip(lines, rows) if len(row) == width],
        [x for x in rows if len(x) == width],
    )
    cells = np.empty((len(rows), width), object)
    cells[:] = rows
    columns = [column for column in cells.T if any(map(as_text, column))]
    notices = (f"Skipped as a title: {listing(skipped)}.",) if titles else ()
    return Table(columns, None, np.array(lines), notices, misfits=misfits)


def _lacks_corner(rows: list[list[Any]]) -> bool:
    """R's write.table gives the column of row names no heading."""
    if len(rows) < 2 or any(len(row) != len(rows[0]) + 1 for row in rows[1:]):
        return False
    labels = [as_text(row[0]) for row in rows[1:]]
    words = not any(is_code(as_text(cell)) or is_history(as_text(cell)) for cell in rows[0])
    counting = labels == [str(row + 1) for row in range(len(labels))] and len(labels) > 1
    plain = counting or not any(is_code(label) or is_history(label) for label in labels)
    return words and plain and (counting or key(as_text(rows[0][0])) != "id")


def _count_titles(rows: list[list[str]]) -> int:
    """A title holds no encounter code, and is either much shorter than the rows or above a known heading."""
    filled = [[cell for cell in row if cell] for row in rows]
    usual = max(Counter(map(len, filled)).items(), key=lambda pair: (pair[1], pair[0]))[0]
    count = 0
    for at, cells in enumerate(filled[:_MOST_TITLES]):
        if len(cells) >= min(usual, 2) and any(key(cell) in _HEADINGS or cell[:2] == "H:" for cell in cells):
            return at
        if any(is_code(cell) or is_history(cell) for cell in cells):
            if count == at > 0 and len(filled[at - 1]) >= max(3, usual / 2):
                return count - 1  # a header, though some columns beside the table have no heading
            break
        if count == at < len(rows) - 1 and (
            len(cells) < usual - 1 or len(cells) == 1 < usual or cells[0][0] == "#"
        ):
            count += 1
    return count
