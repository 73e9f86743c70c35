"""How the variables of a formula meet the columns of the data."""

from collections.abc import Collection, Iterable
from typing import Any

from mmjax.data.cells.table import stem

# No column takes the place of one of these merely by having its letters.
BUILT_IN = ("time", "Time", "c", "h", "interval", "Interval", "primary", "Primary", "type")


def spellings(variables: Iterable[str], data: Any, taken: Collection[str]) -> dict[str, str]:
    """For each variable that the data have only in another letter case, their spelling of it."""
    columns = [*data.covariates, *data.occasion_covariates]
    names = {*columns, *map(stem, columns), *getattr(data, "_varying", ())}
    found = {}
    for variable in variables:
        alike = [name for name in names if name.casefold() == variable.casefold()]
        if len(alike) == 1 and variable not in (*names, *taken, *BUILT_IN) and alike[0] not in BUILT_IN:
            found[variable] = alike[0]
    return found


def logical_columns(*frames: Any) -> tuple[str, ...]:
    return tuple(name for frame in frames for name, kind in frame.dtypes.items() if kind.kind == "b")
