"""The headed format of E-SURGE and U-CARE, in which each heading says what its column holds.

H: is the history, whole or one column an occasion. S: is a sample size, with one column for each group, and
negative for animals that were removed. RC: is a right-censoring flag. COV: is a numeric covariate, and $COV: one
of text.
"""

import re
from dataclasses import replace

import numpy as np

from mmjax.data.cells.levels import Level
from mmjax.data.cells.table import Table, as_text, unnamed

_HEADING = re.compile(r"(H|S|RC|\$?COV):(.*)", re.I)
_ROLES = {"S": "frequency", "RC": "removed", "COV": "covariate", "$COV": "covariate"}


def is_headed(cells: list[str]) -> bool:
    return any(cell.upper().startswith("H:") for cell in cells)


def read_headed(table: Table) -> Table:
    """The table with plain names, and the roles that its headings give."""
    table = table.with_header()
    found = [_HEADING.fullmatch(name) for name in table.names or []]
    kinds = [each[1].upper() if each else "" for each in found]
    names, roles, columns = [], {}, list(table.columns)
    for at, (name, each, kind) in enumerate(zip(table.names or [], found, kinds)):
        number = f"{kinds[: at + 1].count(kind)}" * (kinds.count(kind) > 1)
        name = name if not each else (each[2].strip() if kind != "H" and (kind != "S" or number) else "")
        names.append(name or f"{kind}:{number}" * bool(kind) or unnamed(at + 1)[-1])
        if kind:
            roles[names[-1]] = _ROLES.get(kind) or ("occasion" if number else "history")
        if kind == "$COV" and all(as_text(cell).isdecimal() for cell in columns[at]):
            columns[at] = np.array([Level(as_text(cell), int(cell)) for cell in columns[at]], object)
    return replace(table, columns=columns, names=names, roles=roles, program="E-SURGE")
