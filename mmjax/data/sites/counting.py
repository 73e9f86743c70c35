"""The columns that hold the captures at sites: histories of animals, or counts by history or by pass."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmjax.data.cells.codes import check_occasions, from_strings
from mmjax.data.cells.names import CH_NAMES, FREQ_NAMES
from mmjax.data.cells.table import Table, key, order_notices, stem
from mmjax.data.covariates import to_counts
from mmjax.data.sites.sites import REMOVING
from mmjax.errors import InputError, listing

_IMPLIED = {"pass": "removal", "removal": "removal", "cell": "custom"}
_STEMS = (*_IMPLIED, "interval", "int", "occasion", "occ", "observer", "obs", "count", "catch", "y")


class Counts(NamedTuple):
    protocol: str
    row: np.ndarray  # of the table, for each record
    codes: np.ndarray
    freq: np.ndarray
    surveyed: np.ndarray  # [row of the table, interval]; one column serves for all intervals
    notices: list[str]


def count_columns(table: Table, chosen: Sequence[str], taken: Sequence[int | None]) -> list[int]:
    """`taken` are the columns that have another role."""
    if chosen:
        return [int(table.find((), name) or 0) for name in chosen]
    names = table.names or []
    free = [at for at, name in enumerate(names) if at not in taken and name and key(name) not in FREQ_NAMES]
    strings = [at for at in free if key(names[at]) in CH_NAMES]
    families = defaultdict(list)
    for at in free:
        if re.search(r"\d$", names[at]):
            families[stem(names[at]).lower()].append(at)
    numbered = {name: places for name, places in families.items() if len(places) > 1}
    headed = [
        places for places in numbered.values() if _heading_histories([names[at] for at in places]) is not None
    ]
    usual = [numbered[name] for name in _STEMS if name in numbered]
    for found in (headed[:1], [strings[:1]] * bool(strings), usual[:1], list(numbered.values()) or [free]):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"It is not clear which columns hold the captures ({listing(f'{name}...' for name in numbered)}). "
        "Name them in count_columns (--count-columns)."
    )


def read_counts(table: Table, places: list[int], frequency: int | None, protocol: str | None) -> Counts:
    names = [(table.names or [])[at] for at in places]
    protocol = protocol or _IMPLIED.get(stem(names[0]).lower() if names else "", "capture")
    weights = np.ones(len(table)) if frequency is None else to_counts(table, frequency)
    if len(places) == 1 and key(names[0]) in CH_NAMES:
        return _from_histories(table, from_strings(table, places[0]), weights, protocol, names)
    if len(places) < 2:
        raise InputError(
            f"The captures need a column ch, or two or more columns of intervals; found {listing(names) or 'none'}. "
            "Name them in count_columns (--count-columns)."
        )
    check_occasions(len(table), len(places))
    counts = np.column_stack([to_counts(table, at, blanks=True) for at in places])
    cells = _heading_histories(names) if protocol != "custom" else None
    notices = order_notices(names) if cells is None and protocol != "custom" else []
    if cells is None and protocol == "double" and len(places) == 3:
        cells = np.array([[1, 0], [0, 1], [1, 1]])
        notices = [
            f"{listing(names)} were read as seen by observer 1 alone, by observer 2 alone, and by both."
        ]
    if cells is None and protocol in ("capture", "double"):
        found = _from_histories(table, np.nan_to_num(counts, nan=-1), weights, protocol, names)
        return found._replace(notices=notices)
    surveyed = ~np.isnan(counts)
    if cells is not None or protocol == "custom":
        for at in np.flatnonzero(surveyed.any(axis=1) & ~surveyed.all(axis=1))[:1]:
            raise InputError(
                f"{table.place(at)}, {names[surveyed[at].argmin()]}: the count is missing. Write 0 for none, or "
                "leave every count of a missed visit blank."
            )
        surveyed = surveyed[:, :1]
    cells = np.eye(len(places), dtype=np.int8) if cells is None else cells
    row, cell = np.nonzero(np.nan_to_num(counts) * weights[:, None])
    for at in np.flatnonzero(~cells[cell].any(axis=1))[:1]:
        raise InputError(
            f"{table.place(row[at])}, {names[cell[at]]}: animals never caught cannot be counted. Write 0."
        )
    return _checked(
        table, Counts(protocol, row, cells[cell], counts[row, cell] * weights[row], surveyed, notices)
    )


def _heading_histories(names: Sequence[str]) -> np.ndarray | None:
    """The histories in headings such as 101, or R's X101."""
    found = [re.fullmatch(r"[XxHh_]*([01]+)", name) for name in names]
    if not all(found):
        return None
    texts = [each[1] for each in found if each]
    if len(set(map(len, texts))) > 1:
        raise InputError(
            f"The headings {listing(names)} differ in length. It seems that a spreadsheet has eaten their leading "
            "zeros. Write them as text, such as X001."
        )
    return np.array([list(map(int, text)) for text in texts]) if len(texts[0]) > 1 else None


def _from_histories(
    table: Table, codes: np.ndarray, weights: np.ndarray, protocol: str, names: list[str]
) -> Counts:
    for row, at in np.argwhere(codes > 1)[:1].tolist():
        raise InputError(
            f"{table.place(row)}, {names[min(at, len(names) - 1)]}: the history of an animal at a site holds only 0 "
            "and 1. If these are counts, give their protocol (--protocol removal, double, dependent or custom)."
        )
    rows = np.flatnonzero((codes > 0).any(axis=1) & (weights > 0))
    return _checked(table, Counts(protocol, rows, np.maximum(codes[rows], 0), weights[rows], codes >= 0, []))


def _checked(table: Table, counts: Counts) -> Counts:
    again = (counts.codes.sum(axis=1) > 1) & (counts.protocol in (*REMOVING, "custom"))
    for at in np.flatnonzero(again)[:1]:
        raise InputError(
            f"{table.place(counts.row[at])}: an animal is caught twice, which the protocol '{counts.protocol}' does "
            "not allow. Keep its first capture alone, or use the protocol 'capture'."
        )
    return counts._replace(codes=counts.codes.astype(np.int8), freq=counts.freq.astype(np.int64))
