"""The one way in for captures at sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import MOST_OCCASIONS
from mmjax.data.cells.names import ID_NAMES
from mmjax.data.cells.table import Table, as_text, key
from mmjax.data.covariates import occasion_frame, to_covariate, to_frame
from mmjax.data.options import as_list
from mmjax.data.remarks import Remarks
from mmjax.data.selection import select_rows
from mmjax.data.sites import counting
from mmjax.data.sites.roles import decide_sites, doubt_repeated_rows
from mmjax.data.sites.sites import SiteData, check_survey
from mmjax.data.sites.table import find_varying, labels_of, read_site_table
from mmjax.data.tables.sources import to_table
from mmjax.errors import InputError, choices, listing, whole_number


def read_sites(
    source: Any,
    sites: Any = None,
    *,
    site_column: str | Sequence[str] | None = None,
    primary_column: str | None = None,
    count_columns: Sequence[str] = (),
    protocol: str | None = None,
    primaries: Sequence[Any] | None = None,
    occasions: int | None = None,
    interval_covariates: Sequence[str] = (),
    occasion_covariates: Any = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    frequency_column: str | None = None,
    keep: Mapping[str, Any] | None = None,
    drop: Mapping[str, Any] | None = None,
    accept: Sequence[str] = (),
) -> SiteData:
    """Read and check captures at many sites.

    Args:
        source: A file or DataFrame with one row an animal, or with counts by site and history or by pass.
        sites: A file or DataFrame with one row for every site, with captures or without, and its covariates.
        site_column: By default one named site, plot or the like, or else the first. Several name a site together.
        primary_column: By default one named primary, period, survey or visit. Or "none".
        count_columns: The columns of intervals or counts, where their names leave it in doubt.
        protocol: "capture" (the default), "removal", "double", "dependent" or "custom".
        primaries: The labels of the primary periods to use, in order; by default all that have a row.
        occasions: For a custom protocol, how many values of p its function takes; by default one for each cell.
        interval_covariates: Those whose columns x.1, x.2, ... count intervals, not primary periods.
        occasion_covariates: Values for each interval that all sites share, as in `read_histories`.
        sheet: The sheet of `source`, if it is a workbook.
        encoding: Of text files that are not Unicode.
        frequency_column: How many animals a row stands for; by default one named freq or count. Or "none".
        keep: Use only the rows of `source` with these values, such as {"species": ["trout"]}.
        drop: Leave out the rows with these values.
        accept: The names of doubts for which the reading is right as it is.

    Raises:
        InputError: The message names the row or column at fault.
    """
    table = to_table(source, sheet, encoding).with_header()
    table.check_names()
    if not len(table):
        raise InputError("There are no rows of captures. Give one for each animal, or for each site.")
    remarks = Remarks(as_list(accept), list(table.notices))
    table = select_rows(table, keep, drop, remarks)
    roles = decide_sites(
        table, site_column, primary_column, frequency_column, as_list(count_columns), remarks
    )
    table, at_site, at_primary, notices = roles.table, roles.site, roles.primary, remarks.notices
    counts = counting.read_counts(table, roles.captures, roles.frequency, protocol)
    if at_site is None and (
        at_primary is not None or (counts.protocol == "capture" and counts.surveyed.shape[1] > 1)
    ):
        raise InputError("No column says where each row is from. Name it in site_column (--site-column).")
    labels, site, covariates = _sites(table, at_site, sites, encoding, notices)
    periods, primary = _periods(table, at_primary, primaries, remarks)
    if occasions is not None and counts.protocol != "custom" and occasions != counts.codes.shape[1]:
        raise InputError(f"The data have {counts.codes.shape[1]} intervals. Leave out occasions.")
    width = (
        counts.codes.shape[1]
        if occasions is None
        else whole_number("occasions", occasions, 1, MOST_OCCASIONS)
    )
    check_survey(counts.protocol, len(labels), len(periods), width)
    surveyed = _surveyed(table, counts.surveyed, site, primary, (len(labels), len(periods), width), notices)
    visited = surveyed.max(axis=2)
    covariates |= _from_rows(table, roles.others, site, primary, visited, list(periods), covariates, notices)
    doubt_repeated_rows(roles, counts, np.where(primary < 0, -1, site * len(periods) + primary), remarks)
    used = primary[counts.row] >= 0
    if not used.any():
        raise InputError("No row holds a capture. Give the animals caught, and check the primary periods.")
    data = SiteData(
        site=site[counts.row][used],
        primary=primary[counts.row][used],
        codes=counts.codes[used],
        freq=counts.freq[used],
        sites=tuple(labels),
        primaries=tuple(periods),
        protocol=counts.protocol,
        surveyed=surveyed,
        covariates=to_frame(covariates, len(labels)),
        occasion_covariates=occasion_frame({} if occasion_covariates is None else occasion_covariates, width),
        notices=tuple(counts.notices),
        _varying=find_varying(
            list(covariates), None if at_primary is None else periods, width, as_list(interval_covariates)
        ),
    )
    return remarks.attach(data, roles.shown(covariates))


def _sites(
    table: Table, at: int | None, source: Any, encoding: str | None, notices: list[str]
) -> tuple[list[str], np.ndarray, dict[str, np.ndarray]]:
    """The labels of all sites, each row's site, and the covariates. With no column of sites, rows are sites."""
    numbered = [str(row + 1) for row in range(len(table))]
    own = np.array(numbered, object) if at is None else labels_of(table, at, "site")
    if source is None:
        site, labels = pd.factorize(own)
        if len(labels) < len(own):
            notices.append(
                "With no site table, the sites are those that have a row. If a site with no captures is left out, "
                "abundance is overestimated: give it a row of zeros, or give a site table (--sites)."
            )
        return list(labels), site, {}
    labels, covariates, listed = read_site_table(
        source, "" if at is None else (table.names or [])[at], encoding
    )
    notices += listed.notices
    if at is None and len(listed) == len(table):
        return labels or numbered, np.arange(len(table)), covariates
    if at is None or labels is None:
        raise InputError("The captures and the site table cannot be matched. Give each a column named site.")
    site = pd.Index(labels).get_indexer(own)
    for row in np.flatnonzero(site < 0)[:1]:
        raise InputError(
            f"{table.place(row)}: the site {own[row]!r} is not in the site table. Add it there, or correct it. "
            + choices(own[row], labels[:2000])
        )
    return labels, site, covariates


def _periods(
    table: Table, at: int | None, chosen: Sequence[Any] | None, remarks: Remarks
) -> tuple[dict[str, int], np.ndarray]:
    """The periods in use, with their ranks among all; and each row's place among them, or -1."""
    if at is None:
        if chosen is not None:
            raise InputError("primaries needs a column of primary periods. Name it in primary_column.")
        return {"1": 0}, np.zeros(len(table), int)
    own = labels_of(table, at, "primary period")
    listed = list(dict.fromkeys(as_text(label) for label in as_list(() if chosen is None else chosen)))
    labels = sorted({*own, *listed}, key=lambda x: (0, int(x), "") if x.isdecimal() else (1, 0, x.lower()))
    numbers = [int(label) for label in labels if label.isdecimal()]
    if not listed and len(numbers) == len(labels) and numbers[-1] - numbers[0] >= len(labels):
        remarks.note(
            f"The primary periods are {listing(labels)}. If another was surveyed and nothing was caught, list them "
            "all in primaries (--primaries)."
        )
    labels = listed if set(listed) == set(labels) else labels
    primary = pd.Index(listed or labels).get_indexer(own)
    others = listing(sorted(set(own[primary < 0])))
    remarks.set_aside(table, np.flatnonzero(primary < 0), f"of the primary periods {others}")
    ranks = {label: rank for rank, label in enumerate(labels)}
    return {label: ranks[label] for label in listed or labels}, primary


def _surveyed(
    table: Table,
    by_row: np.ndarray,
    site: np.ndarray,
    primary: np.ndarray,
    shape: tuple[int, int, int],
    notices: list[str],
) -> np.ndarray:
    surveyed, rows = np.ones(shape, bool), np.flatnonzero(primary >= 0)
    surveyed[site[rows], primary[rows]] = by_row[rows]
    differs = (surveyed[site[rows], primary[rows]] != by_row[rows]).any(axis=1)
    for row in rows[differs][:1]:
        other = rows[(site[rows] == site[row]) & (primary[rows] == primary[row])][-1]
        raise InputError(
            f"{table.place(row)} and {table.place(other)} are of one visit, but differ in which intervals are blank. "
            "A blank or '.' means no survey; write 0 for not caught."
        )
    if not surveyed.all():
        visits = (~surveyed.any(axis=2)).sum()
        notices.append(
            f"Blanks were read as no survey: {visits} whole visits, and {(~surveyed).sum() - visits * shape[2]} other "
            f"intervals ({listing((table.place(row) for row in rows[~by_row[rows].all(axis=1)]), 4)})."
        )
    return surveyed


def _from_rows(
    table: Table,
    places: list[int],
    site: np.ndarray,
    primary: np.ndarray,
    visited: np.ndarray,
    periods: list[str],
    listed: dict[str, np.ndarray],
    notices: list[str],
) -> dict[str, np.ndarray]:
    """Other columns of the captures are covariates if they have one value at every site, or on every visit."""
    found, unused, rows = {}, [], np.flatnonzero(primary >= 0)
    has_row = np.zeros(visited.shape, bool)
    has_row[site[rows], primary[rows]] = True
    for at in places:
        name = (table.names or [])[at]
        if not name or name in listed or key(name) in ID_NAMES:
            unused += [name] * (name in listed)
            continue
        values = to_covariate(table.columns[at], name, table)[rows]
        codes, by_visit = (
            pd.factorize(values)[0],
            np.full(visited.shape, None if values.dtype == object else np.nan),
        )
        by_site, seen = by_visit[:, 0].copy(), np.zeros(visited.shape, int)
        by_site[site[rows]], by_visit[site[rows], primary[rows]] = values, values
        seen[site[rows], primary[rows]] = codes
        if has_row.any(axis=1).all() and pd.Series(codes).groupby(site[rows]).nunique().max() == 1:
            found[name] = by_site.astype(bool) if values.dtype == bool else by_site
        elif (has_row | ~visited).all() and (seen[site[rows], primary[rows]] == codes).all():
            found |= {f"{name}.{label}": column for label, column in zip(periods, by_visit.T)}
        else:
            unused.append(name)
    if unused:
        notices.append(
            f"These columns of the captures are not used: {listing(unused)}. A covariate must have one value at "
            "every site or on every visit, and the site table comes first."
        )
    return found
