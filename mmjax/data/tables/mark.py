"""The input files of Program MARK: a history, a frequency for each group, covariates, and a semicolon."""

import re
import sys
from collections.abc import Sequence

import numpy as np

from mmjax.data.cells.codes import check_occasions
from mmjax.data.cells.other_kinds import not_modelled
from mmjax.data.cells.table import Table, check_size, check_widths
from mmjax.errors import InputError, listing, whole_number

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*", re.S)
_STATEMENT = re.compile(r"^[ \t]*(?:glabel\s*\(\s*(\d{1,4})\s*\)\s*=([^;]*)|proc\s[^;]*);", re.I | re.M)
_OTHER_KIND = re.compile(
    r"(known\s+fate|recovery\s+matrix|nest\s+survival)\s+group\s*=|etype\s*=\s*(\w+)", re.I
)
_KINDS = {"known": "known fate", "recovery": "dead recoveries", "nest": "nests", "both": "live and dead"}
_KINDS |= dict.fromkeys(["dead", "brownie"], "dead recoveries")


def looks_like_mark(text: str) -> bool:
    head = _COMMENT.sub("", text[:20_000])
    lines = [line.strip() for line in _STATEMENT.sub("", head).split("\n")[:-1] if line.strip()]
    return (
        bool(_OTHER_KIND.match(head.lstrip()))
        or bool(lines)
        and all(re.fullmatch(r"[\w.?]{2,}(\s+[-+\d.eE]+)+\s*;", line) for line in lines[:20])
    )


def read_mark(text: str, groups: int | Sequence[str] | None, covariates: Sequence[str]) -> Table:
    """One row for each history and group in which it has animals."""
    check_size(text.count(";"), 1)
    bare = _without_comments(text)
    for found in _OTHER_KIND.finditer(bare[:20_000]):
        if kind := _KINDS.get((found[1] or found[2]).split()[0].lower()):
            raise not_modelled(kind, f"The file says {found[0]!r}")
    named = {int(found[1]): found[2].strip(" '\"") for found in _STATEMENT.finditer(bare) if found[1]}
    lines, labels, records = _records(_STATEMENT.sub(lambda found: "\n" * found[0].count("\n"), bare), text)
    check_widths([len(record) for record in records], lambda row: f"line {lines[row]}")
    check_size(len(records), len(records[0]))
    cells = np.array(records, object)
    if cells.shape[1] < 2:
        raise InputError(f"line {lines[0]} has no frequency. Write each history as 1010 1;")
    if groups is None or isinstance(groups, int):
        count = whole_number("mark_groups", groups, 1, 1000) if groups is not None else max(named, default=0)
        groups = [named.get(at + 1) or str(at + 1) for at in range(count or _count_groups(text, cells))]
    others = cells.shape[1] - 1 - len(groups)
    names = [name for name in covariates if name != "group"] or [f"cov{at + 1}" for at in range(others)]
    if len(names) != others:
        raise InputError(
            f"Each history is followed by {cells.shape[1] - 1} numbers, which is not {len(groups)} frequencies "
            f"and {len(names)} covariates. Check mark_groups (--mark-groups) and covariates (--covariate)."
        )
    filled = ~np.isin(cells[:, 1 : 1 + len(groups)], ("0", "-0", "0.0"))
    filled[:, 0] |= ~filled.any(axis=1)
    row, group = np.nonzero(filled)
    columns = {"id": np.array(labels, object)[row]} if all(labels) else {}
    columns |= {"ch": cells[row, 0], "freq": cells[row, 1 + group]}
    columns |= {"group": np.array(groups, object)[group]} if len(groups) > 1 else {}
    columns |= {name: cells[row, 1 + len(groups) + at] for at, name in enumerate(names)}
    parts = [
        f"the frequencies of {len(groups)} groups ({listing(groups)})" if len(groups) > 1 else "a frequency"
    ]
    parts += [f"the covariates {listing(names)}"] * bool(names)
    notices = (f"The numbers after each history were read as {' and '.join(parts)}.",) * (cells.shape[1] > 2)
    roles = dict.fromkeys(columns, "covariate") | {"ch": "history", "freq": "frequency"} | {"id": "id"}
    roles = {name: roles[name] for name in columns}
    return Table(
        list(columns.values()), list(columns), np.array(lines)[row], notices, program="MARK", roles=roles
    )


def _without_comments(text: str) -> str:
    comments = _COMMENT.findall(text)
    if comments and comments[-1].startswith("/*") and not comments[-1].endswith("*/"):
        line = text.count("\n", 0, len(text) - len(comments[-1])) + 1
        raise InputError(f"The comment that starts on line {line} is never closed. End it with */.")
    return _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)


def _records(bare: str, text: str) -> tuple[list[int], list[str], list[list[str]]]:
    """Each record's line, the comment that opens that line in `text`, and its words."""
    if count := bare.count(";"):
        first = bare[: bare.index(";")].split()
        check_size(count, len(first))
        check_occasions(count, len(first[0]) if first else 0)
    written = text.split("\n")
    *parts, rest = bare.split(";")
    lines, labels, records, line = [], [], [], 1
    for part in [*parts, rest]:
        start = line + part.count("\n", 0, len(part) - len(part.lstrip()))
        words, line = list(map(sys.intern, part.split())), line + part.count("\n")
        if words:
            lines.append(start)
            label = re.match(r"\s*/\*(.*?)\*/", written[start - 1])
            labels.append(label[1].strip() if label else "")
            records.append(words)
    if rest.strip():
        raise InputError(f"line {lines[-1]} does not end with a semicolon. End every history with one.")
    if not records:
        raise InputError("The file has no rows. Give one row for each history.")
    return lines, labels, records


def _count_groups(text: str, cells: np.ndarray) -> int:
    """The format does not say where the frequencies end. A comment may; or the numbers may leave no doubt."""
    whole = [all(re.fullmatch(r"[-+]?\d+", cell) for cell in set(column)) for column in cells[:, 1:].T]
    most = [*whole, False].index(False)
    if most <= 1:
        return 1
    stated = re.search(r"groups\s*=\s*(\d+)|(\d+)\s+groups", " ".join(_COMMENT.findall(text)), re.I)
    if stated and 1 <= int(stated[1] or stated[2]) <= most:
        return int(stated[1] or stated[2])
    seen = np.array([bool(history.strip("0.")) for history in cells[:, 0]])
    filled = (cells[seen, 1 : 1 + most].astype(float) != 0).cumsum(axis=1)
    least = [*(filled > 0).all(axis=0), True].index(True) + 1  # with fewer, some history would have no animal
    if least >= most or (least > 1 and (filled[:, least - 1] == 1).all()):
        return min(least, most)
    raise InputError(
        f"Each history is followed by {most} whole numbers, which may be frequencies of groups or covariates. "
        "Give the number of groups, or their names, in mark_groups (--mark-groups)."
    )
