"""Keeping or dropping rows by the values of a column."""

from typing import Any

import numpy as np

from mmjax.data.cells.table import Table, as_text, distinct_text
from mmjax.data.options import as_list, as_mapping
from mmjax.data.remarks import Remarks
from mmjax.errors import InputError, choices, listing


def select_rows(table: Table, keep: Any, drop: Any, remarks: Remarks) -> Table:
    """A row stays if it has one of the values of each column in `keep`, and none of those in `drop`."""
    stays = np.ones(len(table), bool)
    for option, wanted in (("keep", keep), ("drop", drop)):
        for name, values in as_mapping(wanted, option, '{"species": ["ocelot"]}').items():
            index, texts = distinct_text(table.columns[table.find((), name) or 0])
            found = np.zeros(len(texts), bool)
            for value in as_list(values):
                found |= matching(texts, value, f"{option}: no row has {name} =")
            out = stays & (found[index] == (option == "drop"))
            shown = listing(repr(as_text(value)) for value in as_list(values))
            remarks.set_aside(
                table, np.flatnonzero(out), f"whose {name} is{' not' * (option == 'keep')} {shown}"
            )
            stays &= ~out
    if len(table) and not stays.any():
        raise InputError("No row is left after keep and drop (--keep, --drop). Choose other values.")
    return table if stays.all() else table.take(stays)


def matching(texts: list[str], value: Any, failure: str) -> np.ndarray:
    """Which texts an option means: the same; or else in any letter case, with "blank" for an empty cell."""
    wanted = as_text(value)
    truth = {"true": "1", "false": "0"}.get(wanted.lower())
    for found in (
        [text == wanted for text in texts],
        [(text or "blank").casefold() == wanted.casefold() or text == truth for text in texts],
    ):
        if any(found):
            return np.array(found)
    raise InputError(f"{failure} {wanted!r}. {choices(wanted, [text or 'blank' for text in texts[:2000]])}")
