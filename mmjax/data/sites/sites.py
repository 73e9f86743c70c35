"""Captures at many sites, after every check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.account import describe_data
from mmjax.errors import InputError, choices, listing

PROTOCOLS = {
    "capture": "each animal has a history over the intervals",
    "removal": "an animal is counted once, when it is first caught",
    "double": "two observers count independently",
    "dependent": "a second observer counts what the first missed",
    "custom": "your own function gives the probability of each cell",
}
REMOVING = ("removal", "dependent")
MOST_SITE_CELLS = 20_000_000  # sites times primary periods times intervals


@dataclass(frozen=True, eq=False, repr=False)
class SiteData:
    """Captures by site, as `read_sites` returns them. A row is some animals with one history on one visit.

    Attributes:
        site: Each row's place in `sites`.
        primary: Each row's place in `primaries`.
        codes: One column an interval, with 1 for caught. Under a custom protocol, one column a cell.
        freq: How many animals each row stands for.
        sites: The labels of all sites, with captures or without.
        primaries: The labels of the primary periods.
        protocol: "capture", "removal", "double", "dependent" or "custom".
        surveyed: [site, primary period, interval]: False where there was no survey.
        covariates: One row a site.
        occasion_covariates: One row an interval.
        notices: What was assumed or set aside while reading.
        columns: The role that each column of the captures was given.
        doubts: The notices that say where another reading would give other data. A fit repeats them.
        set_aside: For each reason, all the lines or rows of the captures that were not used.
    """

    site: np.ndarray
    primary: np.ndarray
    codes: np.ndarray
    freq: np.ndarray
    sites: tuple[str, ...]
    primaries: tuple[str, ...]
    protocol: str
    surveyed: np.ndarray
    covariates: pd.DataFrame
    occasion_covariates: pd.DataFrame
    notices: tuple[str, ...] = ()
    # The columns [primary period][interval] of each covariate that varies; "" where it has none.
    _varying: Mapping[str, Sequence[Sequence[str]]] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    set_aside: Mapping[str, str] = field(default_factory=dict)

    @property
    def occasions(self) -> int:
        """The number of intervals in a visit."""
        return self.surveyed.shape[2]

    def overview(self) -> dict[str, Any]:
        """The `data` entry of JSON output. As with one mark, `left` counts the histories."""
        counts = {"left": int(self.freq.sum()), "right": 0, "linked": 0, "occasions": self.occasions}
        return counts | {"type": self.protocol, "sites": len(self.sites), "primaries": len(self.primaries)}

    def describe(self) -> str:
        """What the data hold, in a sentence or two."""
        periods = f"{len(self.primaries)} primary periods of " * (len(self.primaries) > 1)
        empty = len(self.sites) - len(np.unique(self.site))
        taken = {column for columns in self._varying.values() for row in columns for column in row}
        names = [name for name in self.covariates if name not in taken]
        for name, columns in self._varying.items():
            by = ["primary period"] * (len(columns) > 1 or len(columns[0]) == 1) + ["interval"] * (
                len(columns[0]) > 1
            )
            names.append(f"{name} (by {' and '.join(by)})")
        return (
            f"{int(self.freq.sum()):,} histories at {len(self.sites):,} sites ({empty:,} with none), over {periods}"
            f"{self.occasions} intervals; protocol '{self.protocol}': {PROTOCOLS[self.protocol]}."
        ) + f" Covariates: {listing(names, 20)}." * bool(names)

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table that `read_sites` reads back. A visit with no capture has a row of zeros."""
        empty = np.ones(self.surveyed.shape[:2], bool)
        empty[self.site, self.primary] = False
        site, primary = (np.concatenate(pair) for pair in zip((self.site, self.primary), np.nonzero(empty)))
        added = (0, int(empty.sum()))
        codes, surveyed = np.pad(self.codes, (added, (0, 0))), self.surveyed[site, primary]
        codes = np.where(
            surveyed[:, :1] if self.protocol == "custom" else surveyed, codes.astype(object), "."
        )
        columns = {"site": np.array(self.sites, object)[site]}
        if len(self.primaries) > 1:
            columns["primary"] = np.array(self.primaries, object)[primary]
        stem = "pass" if self.protocol in REMOVING else "cell" if self.protocol == "custom" else "interval"
        columns |= {f"{stem}{at + 1}": column for at, column in enumerate(codes.T)}
        if (self.freq != 1).any():
            columns["freq"] = np.pad(self.freq, added)
        table = pd.concat([pd.DataFrame(columns), self.covariates.iloc[site].reset_index(drop=True)], axis=1)
        return table.iloc[np.lexsort([primary, site])].reset_index(drop=True)

    def _difference(self, other: "SiteData") -> str:
        """The first field in which a likelihood would see other data, or ""."""
        names = ("protocol", "sites", "primaries", "site", "primary", "codes", "freq", "surveyed")
        return next((x for x in names if not np.array_equal(getattr(self, x), getattr(other, x))), "")

    def __repr__(self) -> str:
        return "\n".join([describe_data(self), *(f"Notice: {notice}" for notice in self.notices)])


def check_survey(protocol: str, sites: int, primaries: int, occasions: int) -> None:
    if protocol not in PROTOCOLS:
        raise InputError(f"{protocol!r} is not a protocol. {choices(str(protocol), PROTOCOLS)}")
    if protocol in ("double", "dependent") and occasions != 2:
        raise InputError(
            f"The protocol '{protocol}' has 2 observers, not {occasions}. Give two, or another protocol."
        )
    if sites * primaries * occasions > MOST_SITE_CELLS:
        raise InputError(
            f"{sites:,} sites, {primaries:,} primary periods and {occasions:,} intervals are over the limit of "
            f"{MOST_SITE_CELLS:,} for their product. Check the site and primary columns."
        )
