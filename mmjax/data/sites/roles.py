"""Which column of the captures at sites holds what, and where that is in doubt."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import is_code
from mmjax.data.cells.names import FREQ_NAMES, ID_NAMES, LIKELY, hint
from mmjax.data.cells.table import Table, as_text, distinct_text, stem
from mmjax.data.options import as_list
from mmjax.data.remarks import Remarks, option
from mmjax.data.sites import counting
from mmjax.data.sites.table import SITE_NAMES, labels_of
from mmjax.errors import listing

PRIMARY_NAMES = {"primary", "primaryperiod", "period", "survey", "visit"}


@dataclass(frozen=True)
class SiteRoles:
    table: Table  # where several columns name a site, their joint label is one more
    site: int | None
    parts: list[int]  # those several
    primary: int | None
    frequency: int | None
    captures: list[int]

    @property
    def names(self) -> list[str]:
        return self.table.names or []

    @property
    def others(self) -> list[int]:
        taken = (self.site, self.primary, self.frequency, *self.captures)
        return [at for at in range(len(self.names)) if at not in taken]

    def shown(self, covariates: Collection[str]) -> dict[str, str]:
        described = {*covariates, *(name.rpartition(".")[0] for name in covariates)}
        roles: dict[int | None, str] = {at: "covariate" for at in self.others if self.names[at] in described}
        roles |= {self.frequency: "frequency", self.primary: "primary"} | dict.fromkeys(
            self.captures, "captures"
        )
        roles |= {self.site: "site"} | dict.fromkeys(self.parts, "site")
        own = self.names[: len(self.names) - bool(self.parts)]
        return {name or f"column {at + 1}": roles.get(at, "unused") for at, name in enumerate(own)}


def decide_sites(
    table: Table,
    site_column: str | Sequence[str] | None,
    primary_column: str | None,
    frequency_column: str | None,
    count_columns: Sequence[str],
    remarks: Remarks,
) -> SiteRoles:
    names = table.names or []
    if isinstance(site_column, str) and site_column not in names:
        site_column = site_column.split(",")
    parts = [table.find((), name) or 0 for name in as_list(() if site_column is None else site_column)]
    site = parts[0] if parts else table.find(SITE_NAMES)
    primary, frequency = (
        _find(table, PRIMARY_NAMES, primary_column),
        _find(table, FREQ_NAMES, frequency_column),
    )
    taken = [site, primary, frequency, table.find(ID_NAMES), *parts]
    captures = counting.count_columns(table, count_columns, taken)
    if not count_columns and len({stem(names[at]) for at in captures}) > 1:
        remarks.doubt(
            "occasions",
            f"These columns were read as the captures: {listing((names[at] for at in captures), 40)}. If one is a "
            "covariate, name the others in count_columns (--count-columns).",
        )
    if site is None and 0 not in (*captures, primary):
        site = 0
        remarks.notices += [f"The column {names[0]!r} was read as the site."] * bool(names[0])
    if primary is not None and primary_column is None:
        remarks.note(f"The column {names[primary]!r} was read as the primary period.")
    if len(parts) > 1:
        labels = np.array(list(map(":".join, zip(*(labels_of(table, at, "site") for at in parts)))), object)
        joint = ":".join(names[at] for at in parts)
        table, site = replace(table, columns=[*table.columns, labels], names=[*names, joint]), len(names)
    frequency = None if frequency in captures else frequency
    roles = SiteRoles(table, site, parts * (len(parts) > 1), primary, frequency, captures)
    _doubt_others(roles, frequency is None and frequency_column is None, remarks)
    return roles


def _find(table: Table, keys: Collection[str], chosen: str | None) -> int | None:
    """The word none takes a role away."""
    return None if chosen == "none" and chosen not in (table.names or []) else table.find(keys, chosen)


def _doubt_others(roles: SiteRoles, lacks_frequency: bool, remarks: Remarks) -> None:
    for at in roles.others:
        name = roles.names[at]
        if lacks_frequency and hint(name, "frequency") >= LIKELY:
            ways = f"Choose with {option('frequency-column', name)} or --frequency-column none."
            remarks.doubt(
                "frequency", f"The column {name!r} may be how many animals a row stands for. {ways}"
            )
        if hint(name, "species") >= LIKELY:
            kinds = [each for each in distinct_text(roles.table.columns[at])[1] if each]
            if len(kinds) > 1:
                text = f"The column {name!r} names {listing(kinds)}, which were read as one population."
                remarks.doubt("species", f"{text} Use one with {option('keep', f'{name}={kinds[0]}')}.")


def doubt_repeated_rows(
    roles: SiteRoles, counts: counting.Counts, visit: np.ndarray, remarks: Remarks
) -> None:
    """A row of counts stands for a whole visit, so two for one visit are more likely two sites than one."""
    table, names = roles.table, roles.names
    repeated = pd.Series(visit).duplicated(keep=False).to_numpy() & (visit >= 0)
    if roles.site is None or not (repeated & (np.bincount(counts.row, minlength=len(table)) > 1)).any():
        return
    apart = [
        at for at in roles.others if not pd.DataFrame({0: visit, 1: table.columns[at]}).duplicated().any()
    ]
    joint = ",".join(
        [*(names[at] for at in roles.parts or [roles.site]), names[apart[0]] if apart else "NAME"]
    )
    remarks.doubt(
        "repeated-rows",
        f"{repeated.sum()} rows of counts share their {names[roles.site] or 'site'} with another, and were summed: "
        f"{table.places(np.flatnonzero(repeated))}. If each is a site, name the columns that tell them apart "
        f"({option('site-column', joint)}); if each is a visit, name their column (--primary-column); or choose "
        "among them with keep (--keep).",
    )


def looks_like_sites(table: Table) -> bool:
    table = table.with_header()
    headed = [
        cells
        for name, cells in zip(table.names or [], table.columns)
        if re.fullmatch(r"(interval|pass|removal)\W?\d+|[xh]?0[01]+", name, re.I)
    ]
    counted = any(
        text.isdecimal() and not is_code(text) for cells in headed for text in map(as_text, cells[:100])
    )
    return (counted and len(headed) > 1) or bool(
        headed and table.find(SITE_NAMES | PRIMARY_NAMES) is not None
    )
