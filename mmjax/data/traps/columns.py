"""What the tables of stations, cameras and habitat share: a header, and columns that are found by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmjax.data.cells.table import Table, as_text, distinct_text, key
from mmjax.data.covariates import to_covariate
from mmjax.errors import InputError

# The most trusted first.
_STATIONS = "station trap detector deployment site location loc camerastation cameratrap camera cam net snag"
STATION_NAMES = [
    stem + end for stem in _STATIONS.split() for end in ("", "id", "name", "code", "no", "nr", "number")
]
NAMELESS = ["id", "name", ""]  # what may head the stations' names, for want of better
SESSION_NAMES = ("session", "sessionid")


@dataclass
class Sheet:
    """A table whose columns are taken one by one. Those that are left are covariates."""

    table: Table
    chosen: Mapping[str, Any] = field(default_factory=dict)  # names, by role
    roles: dict[int, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return self.table.names or []

    def free(self) -> list[int]:
        given = {self.table.find((), name) for name in self.chosen.values() if _is_name(name)}
        return [at for at in range(len(self.names)) if at not in self.roles and at not in given]

    def take(self, role: str, keys: Sequence[str]) -> int | None:
        """The column that the user chose, or else the free one whose key comes first among these."""
        if role in self.chosen:
            found = self.table.find((), self.chosen[role]) if _is_name(self.chosen[role]) else None
        else:
            free = {key(self.names[at]): at for at in reversed(self.free())}
            found = next((free[each] for each in keys if each in free), None)
        if found is not None:
            self.roles[found] = role
        return found

    def texts(self, at: int, what: str) -> np.ndarray:
        """None of which is blank."""
        index, values = distinct_text(self.table.columns[at])
        if "" in values:
            raise InputError(
                f"{self.place(int(np.argmax(index == values.index(''))), at)}: {what} is missing. Give it."
            )
        return np.array(values, object)[index]

    def numbers(self, at: int, remedy: str, blank: float = np.nan) -> np.ndarray:
        """Finite, once any blanks have their value."""
        cells = self.table.columns[at]
        values = to_covariate(cells, self.names[at], self.table)
        if values.dtype == object:  # a factor of numbers, or some text among them
            each = [to_covariate(np.array([str(cell or "")], object), "") for cell in values]
            values = np.array([x[0] if x.dtype != object else np.inf for x in each])
        values = np.where(np.isnan(values.astype(float)), blank, values)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"{self.place(row, at)}: {as_text(cells[row])[:40]!r} is not a number. {remedy}")
        return values

    def place(self, row: int | np.integer, at: int) -> str:
        return f"{self.table.place(row)}, {self.names[at]}"

    def covariates(self) -> dict[str, np.ndarray]:
        """Columns that are neither numbers nor labels are left out, and a formula that names one is told so."""
        found = {}
        for at in self.free():
            with suppress(InputError):
                if self.names[at]:
                    found[self.names[at]] = to_covariate(self.table.columns[at], self.names[at], self.table)
        return found


def kind_of_station(name: str) -> str:
    """Of a key among the `STATION_NAMES`."""
    return re.sub(r"(id|name|code|no|nr|number)$", "", name)


def _is_name(name: Any) -> bool:
    return name is not None and str(name).lower() != "none"


@contextmanager
def within(what: str) -> Iterator[None]:
    """Errors say which of the tables they are about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {what}: {error}") from None
