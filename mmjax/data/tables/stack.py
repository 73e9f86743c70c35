"""Several tables as one, such as a log for each year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mmjax.data.cells.table import Table, check_size, key
from mmjax.data.tables.header import with_names
from mmjax.errors import InputError

FILE = "file"


def stack(tables: Mapping[str, Table]) -> Table:
    """Columns are joined by their names. One more, `file`, says where each row is from."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    parts = {label: with_names(table) for label, table in tables.items()}
    names: dict[str, str] = {}
    for label, table in parts.items():
        keys = [key(name) for name in table.names or []]
        if len(set(keys)) < len(keys):
            raise InputError(
                f"Two columns of {label} have one name. Give each its own, so that they can be joined."
            )
        names |= {each: name for each, name in zip(keys, table.names or []) if each not in names}
    check_size(sum(map(len, parts.values())), len(names) + 1)
    columns, lacking = [], {}
    for each, name in names.items():
        places = [table.find({each}) for table in parts.values()]
        cells = [
            np.full(len(table), None) if at is None else table.columns[at]
            for table, at in zip(parts.values(), places)
        ]
        alike = len({part.dtype for part in cells}) == 1
        columns.append(np.concatenate(cells if alike else [np.array(list(part), object) for part in cells]))
        if None in places:
            lacking[name] = list(parts)[places.index(None)]
    first, files = (
        next(iter(parts.values())),
        np.repeat(np.array(list(parts), object), list(map(len, parts.values()))),
    )
    extra = FILE if FILE not in names else f"{FILE} read"
    return replace(
        first,
        columns=[*columns, files],
        names=[*names.values(), extra],
        lines=np.concatenate([np.zeros(len(t), int) if t.lines is None else t.lines for t in parts.values()]),
        rows=np.concatenate([np.arange(len(table)) for table in parts.values()]),
        files=files,
        lacking=lacking,
        notices=tuple(f"{label}: {notice}" for label, table in parts.items() for notice in table.notices),
        others=next((f"{label}: {table.others}" for label, table in parts.items() if table.others), ""),
        misfits=tuple(
            (f"{label}, {line}", how) for label, table in parts.items() for line, how in table.misfits
        ),
        decimal_comma=all(table.decimal_comma for table in parts.values()),
        zoneless=tuple(name for table in parts.values() for name in table.zoneless),
        nested=tuple(dict.fromkeys(name for table in parts.values() for name in table.nested)),
    )
