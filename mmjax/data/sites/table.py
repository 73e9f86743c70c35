"""The table of sites: their labels, and their covariates by site, by primary period and by interval."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmjax.data.cells.table import Table, as_text, key, refuse_totals
from mmjax.data.covariates import to_covariate
from mmjax.data.tables.sources import to_table
from mmjax.errors import InputError, choices

SITE_NAMES = {"site", "sites", "siteid", "sitename", "plot", "plotid", "point", "station", "transect"}
Varying = dict[str, list[list[str]]]


def labels_of(table: Table, at: int, what: str) -> np.ndarray:
    labels = np.array([as_text(cell) for cell in table.columns[at]], object)
    for row in np.flatnonzero(labels == "")[:1]:
        raise InputError(f"{table.place(row)}: the {what} is blank. Give it in every row.")
    refuse_totals(table, labels.tolist())
    return labels


def read_site_table(
    source: Any, column: str, encoding: str | None
) -> tuple[list[str] | None, dict[str, np.ndarray], Table]:
    """The labels, unless no column holds them; and the covariates. `column` names the sites in the captures."""
    try:
        table = to_table(source, encoding=encoding).with_header()
        table.check_names()
        names = table.names or []
        found = [
            table.find(keys) for keys in ({key(column)} - {""}, SITE_NAMES, {"id", "name", "", "unnamed0"})
        ]
        at = next((at for at in found if at is not None), None)
        if at is None and len(table) and to_covariate(table.columns[0], names[0], table).dtype == object:
            at = 0 if len(set(table.columns[0])) == len(table) else None
        labels = None if at is None else list(labels_of(table, at, "site"))
        for label, count in Counter(labels or ()).most_common(1):
            if count > 1:
                raise InputError(
                    f"the site {label!r} has {count} rows. Give it one, with columns such as date.1 and date.2 for "
                    "what varies between visits."
                )
        if not len(table):
            raise InputError("there are no rows. Give one for each site.")
        others = [
            (name, cells)
            for place, (name, cells) in enumerate(zip(names, table.columns))
            if place != at and name
        ]
        return labels, {name: to_covariate(cells, name, table) for name, cells in others}, table
    except InputError as error:
        raise InputError(f"In the site table: {error}") from None


def find_varying(
    columns: Sequence[str], primaries: dict[str, int] | None, occasions: int, by_interval: Sequence[str]
) -> Varying:
    """x.k is x in primary period k; or in interval k, where it is declared so or there are no primary periods.
    x.k.j is x in period k and interval j. `primaries` gives each period's label and its rank among all.
    """
    families: dict[str, dict[tuple[str, ...], str]] = defaultdict(dict)
    words = "".join(f"|(?<=[._]){re.escape(label)}" for label in primaries or ())
    for column in columns:
        if found := re.fullmatch(rf"(.*?[^\W_])[._]?((?<!\d)\d+{words})(?:[._](\d+))?", column):
            families[found[1]][tuple(part.lstrip("0") or "0" for part in found.groups()[1:] if part)] = column
    families = {
        name: members for name, members in families.items() if len(members) > 1 and name not in columns
    }
    for name in by_interval:
        if name not in families:
            raise InputError(
                f"The site table has no columns {name}.1, {name}.2 and so on. {choices(name, families)}"
            )
    intervals, varying = [str(at + 1) for at in range(occasions)], {}
    for name, members in families.items():
        labels = [label.lstrip("0") or "0" for label in primaries or ["1"]]
        if primaries and not any(parts[0] in labels for parts in members):
            labels = [str(rank + 1) for rank in primaries.values()]
        if any(len(parts) > 1 for parts in members):
            grid = [[members.get((label, at), "") for at in intervals] for label in labels]
        elif name in by_interval or not primaries:
            grid = [[members.get((at,), "") for at in intervals]]
        else:
            grid = [[members.get((label,), "")] for label in labels]
        if any(map(any, grid)):
            varying[name] = grid
    return varying
