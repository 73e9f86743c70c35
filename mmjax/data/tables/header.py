"""Whether the first row of a table names its columns."""

import re
from collections import Counter
from dataclasses import replace

from mmjax.data.cells.codes import is_code, is_history, is_state_history
from mmjax.data.cells.dates import readings
from mmjax.data.cells.names import is_heading
from mmjax.data.cells.table import Table, as_text, unnamed
from mmjax.errors import listing

_SAMPLE = 20_000  # cells


def with_names(table: Table, states: bool = False) -> Table:
    """The table with its header, or with the names "column 1" and so on."""
    if table.names is not None:
        return table
    first = [as_text(column[0]) for column in table.columns]
    coded = [cell for cell in first[1:] if is_code(cell)]
    words = [cell for cell in first[1:] if not is_code(cell)]
    counted = [str(number + 1) for number in range(len(first))]
    counting = first == counted or first[1:] == counted[:-1]
    if any(is_heading(cell, at == 0) for at, cell in enumerate(first)) or (
        not first[0] and (words or counting)
    ):
        return table.with_header()
    if len(first) > 4 and first[1:-1] == counted[:-2] and not (is_code(first[0]) or first[-1].isdecimal()):
        return table.with_header()  # a pivot table, with its totals
    if counting and len(first) > 2 + (first != counted):
        notice = f"The first line ({listing(first)}) was read as the occasion numbers, not as a history."
        return replace(table.with_header(), notices=(*table.notices, notice))
    strings = sum(is_history(cell) for cell in first) in (1, 2) and len(coded) < 2
    worded = len(words) > len(coded) or (len(first) == 1 and not is_code(first[0]))
    if worded and not strings and not _is_like_the_rest(table, first, states):
        return table.with_header()
    return replace(table, names=unnamed(len(first)))


def with_own_names(table: Table) -> Table:
    """A name that comes again is numbered, unless it is one that would give a role: then it is an error."""
    counts, names, renamed = Counter[str](), [], []
    for name in table.names or []:
        counts[name] += 1
        again = bool(name) and counts[name] > 1 and not (is_heading(name, True) or re.search(r"\d", name))
        names.append(f"{name} ({counts[name]})" if again else name)
        renamed += names[-1:] * again
    notices = (f"Columns that repeat a name were called {listing(renamed)}.",) * bool(renamed)
    table = replace(table, names=names, notices=(*table.notices, *notices))
    table.check_names()
    return table


def _is_like_the_rest(table: Table, first: list[str], states: bool) -> bool:
    """As in a log with no header: a date stands over dates, or two cells come again in their columns."""
    below = [[as_text(cell) for cell in column[1 : 5 + _SAMPLE // len(first)]] for column in table.columns]
    if states and _is_of_states(first, below):
        return True
    dated = any(readings(cell) and any(map(readings, rest[:5])) for cell, rest in zip(first, below))
    return dated or sum(bool(cell) and cell in rest for cell, rest in zip(first, below)) > max(
        1, len(first) // 2
    )


def _is_of_states(first: list[str], below: list[list[str]]) -> bool:
    """After any ID, each cell is a state that occurs below; or some cell is a string of states like those below it."""
    cells = {cell for rest in below for cell in rest}
    if len(first) > 1 and all(cell == "0" or cell in cells for cell in first[1:]):
        return True
    return any(
        is_state_history(cell)
        and all(len(each) == len(cell) for each in rest)
        and any("0" in each for each in rest)
        and (cell[0] == "0" or set(cell) <= set("".join(rest)) | set("U?"))
        for cell, rest in zip(first[:2], below)
    )
