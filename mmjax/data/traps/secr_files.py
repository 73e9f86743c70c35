"""The text files of secr and of Program Density, whose columns are known by their order."""

import re
from dataclasses import replace

import numpy as np

from mmjax.data.cells.table import Table, as_text, distinct_text, key, unnamed


def _is_number(cell: object) -> bool:
    return re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", as_text(cell)) is not None


def _is_headless(table: Table, numeric: slice) -> bool:
    """Judged by some columns that hold numbers."""
    if table.names is not None:
        return table.names[:1] == unnamed(1)
    columns = table.columns[numeric]
    return (
        len(table) > 0
        and len(columns) == numeric.stop - numeric.start
        and all(_is_number(x[0]) for x in columns)
    )


def _named(table: Table, first: list[str]) -> Table:
    """Further columns are V1, V2 and so on, as secr calls them."""
    more = [f"V{at + 1}" for at in range(len(table.columns) - len(first))]
    return replace(table, names=[*first, *more][: len(table.columns)])


def with_point_names(table: Table) -> Table:
    """A mask: x, y and any covariates."""
    return _named(table, ["x", "y"]) if _is_headless(table, slice(0, 2)) else table.with_header()


def with_station_names(table: Table) -> Table:
    """A detector, x, y; usage, as a string of digits or a number an occasion; and covariates after a slash."""
    if not _is_headless(table, slice(1, 3)):
        return table.with_header()
    rest = [np.array([as_text(cell) for cell in column], object) for column in table.columns[3:]]
    slash = next((at for at, column in enumerate(rest) if "/" in column[0]), len(rest))
    usage, covariates = rest[:slash], rest[slash:]
    if covariates:
        halves = np.array([cell.partition("/")[::2] for cell in covariates[0]], object).T
        usage = usage + [halves[0]] * any(halves[0])
        covariates = [halves[1]] * any(halves[1]) + covariates[1:]
    names = ["usage"] if len(usage) == 1 else [f"occ{at + 1}" for at in range(len(usage))]
    return _named(
        replace(table, columns=[*table.columns[:3], *usage, *covariates]), ["trap", "x", "y", *names]
    )


def with_capture_names(table: Table, stations: np.ndarray) -> Table | None:
    """A session, an ID, an occasion, and a detector or its x and y; then covariates. None for any other table."""
    if len(table.columns) < 4 or not _is_headless(table, slice(2, 3)):
        return None
    pairs = list(zip(*table.columns[3:5])) if len(table.columns) > 4 else []
    known = {tuple(each) for each in stations.tolist()}
    placed = sum(all(map(_is_number, pair)) and tuple(map(_number, pair)) in known for pair in pairs)
    return _named(
        table, ["session", "animal", "occasion", *(["x", "y"] if 2 * placed > len(table) else ["trap"])]
    )


def _number(cell: object) -> float:
    return float(as_text(cell).replace(",", "."))


def with_deaths(table: Table) -> Table:
    """A negative occasion is that of a death on capture."""
    at, names = table.find({"occasion", "occ"}), table.names or []
    if at is None or "lost" in map(key, names):
        return table
    index, values = distinct_text(table.columns[at])
    dead = np.array([re.fullmatch(r"-[1-9]\d*", value) is not None for value in values], bool)
    if not dead.any():
        return table
    columns = list(table.columns)
    columns[at] = np.array([value[sign:] for value, sign in zip(values, dead.tolist())], object)[index]
    notice = (
        f"A negative occasion was read as a death on capture: {table.places(np.flatnonzero(dead[index]))}."
    )
    return replace(
        table, columns=[*columns, dead[index] * 1], names=[*names, "lost"], notices=(*table.notices, notice)
    )
