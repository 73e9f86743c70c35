"""What a reading has to tell: notices, doubts, and the rows that were set aside."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmjax.data.cells.table import Table
from mmjax.errors import DataNotice, InputError, choices

DOUBTS = (
    "id",
    "time",
    "side",
    "detected",
    "frequency",
    "occasions",
    "intervals",
    "codes",
    "states",
    "shared-ids",
    "reused-ids",
    "several-ids",
    "placeholder",
    "similar-labels",
    "species",
    "time-zone",
    "midnight",
    "recaptures",
    "empty-occasion",
    "repeated-rows",
    "set-aside",
    "coordinates",
    "effort",
    "closure",
    "movement",
    "habitat",
    "cameras",
    "pairs",
    "marks",
    "links",
    "unsampled",
)


@dataclass
class Remarks:
    """A notice says what was done. A doubt says that another reading would give other data; it is a notice too."""

    accepted: Sequence[str] = ()
    notices: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    aside: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.accepted:
            if name not in DOUBTS:
                raise InputError(f"accept: there is no doubt named {name!r}. {choices(str(name), DOUBTS)}")

    def note(self, text: str) -> None:
        self.notices.append(text)

    def doubt(self, name: str, text: str) -> None:
        assert name in DOUBTS
        if name not in self.accepted:
            self.doubts.append(f"In doubt: {text} If it is right as read, give --accept {name}.")
            self.notices.append(self.doubts[-1])

    def set_aside(self, table: Table, rows: np.ndarray, reason: str, remedy: str = "") -> None:
        """`reason` follows "3 rows"."""
        if len(rows):
            self.aside[reason] = table.spans(rows)
            self.note(f"Set aside {len(rows):,} rows {reason}: {table.places(rows)}. {remedy}".strip())

    def attach(self, data: Any, columns: Mapping[str, str]) -> Any:
        """Hand all this to the data, and warn of it."""
        notices = (*self.notices, *data.notices)
        for notice in notices:
            warnings.warn(notice, DataNotice, stacklevel=3)
        return replace(
            data, notices=notices, doubts=tuple(self.doubts), set_aside=self.aside, columns=columns
        )


def option(name: str, value: str) -> str:
    """As it is typed."""
    plain = value and all(each.isalnum() or each in "=,._:-/" for each in value)
    return f"--{name} {value}" if plain else f'--{name} "{value}"'


def flag(role: str, *names: str) -> str:
    """The option that gives columns a role."""
    return option("column", f"{role}={','.join(names)}")
