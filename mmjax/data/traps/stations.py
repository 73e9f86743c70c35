"""The table of stations: their names, places and covariates. A station may have several rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells.table import as_text, key
from mmjax.data.covariates import to_frame
from mmjax.data.options import as_list, as_mapping
from mmjax.data.remarks import Remarks, option
from mmjax.data.tables.header import with_own_names
from mmjax.data.tables.sources import to_table
from mmjax.data.traps.columns import NAMELESS, SESSION_NAMES, STATION_NAMES, Sheet, kind_of_station
from mmjax.data.traps.land.coordinates import Frame, place_stations
from mmjax.data.traps.land.outlines import NO_OUTLINE
from mmjax.data.traps.secr_files import with_station_names
from mmjax.data.traps.survey import Survey, in_figures, spacing_of
from mmjax.errors import InputError, choices

ROLES = ("trap", "x", "y", "lon", "lat", "session", "start", "end", "cameras")
MOST_STATIONS = 20_000
_ONE_PLACE = 0.05  # of the spacing: rows of a station that lie closer are two readings of one place


@dataclass(frozen=True)
class Stations:
    sheet: Sheet  # with the columns of effort still to be taken
    of_row: np.ndarray
    first_row: np.ndarray
    names: np.ndarray
    session: np.ndarray | None  # the label of each one's
    xy: np.ndarray
    frame: Frame

    def covariates(self) -> dict[str, np.ndarray]:
        """The columns that are left, and that have one value for each station."""
        return {
            name: values[self.first_row]
            for name, values in self.sheet.covariates().items()
            if pd.Series(values).equals(pd.Series(values[self.first_row][self.of_row]))
            and pd.notna(values).any()
        }


class Posts(NamedTuple):
    """The stations of every session."""

    station: np.ndarray
    session: np.ndarray
    sessions: tuple[str, ...]


def open_stations(source: Any, sheet: Any, encoding: str | None, columns: Any, remarks: Remarks) -> Sheet:
    chosen = as_mapping(columns, "trap_columns", '{"x": "Easting"}')
    for role in chosen.keys() - ROLES:
        raise InputError(f"There is no role {role!r} for a column. {choices(role, ROLES)}")
    table = with_own_names(with_station_names(to_table(source, sheet, encoding)))
    remarks.notices += [f"In the stations: {notice}" for notice in table.notices]
    if not 0 < len(table) <= MOST_STATIONS:
        raise InputError(
            f"There are {len(table):,} rows. Give one for each station, up to {MOST_STATIONS:,}."
        )
    return Sheet(table, {role: as_list(name)[-1] for role, name in chosen.items()})


def read_stations(
    sheet: Sheet, shared: Collection[str], units: str | None, crs: Any, remarks: Remarks
) -> Stations:
    """`shared` are the headings of the log, or the one that was said to hold its stations."""
    in_log = {key(name) for name in shared}
    kinds = {kind_of_station(each) for each in in_log if each in STATION_NAMES}
    likeliest = sorted(
        STATION_NAMES, key=lambda each: (each not in in_log, kind_of_station(each) not in kinds)
    )
    name = sheet.take("trap", [*(in_log if len(in_log) == 1 else ()), *likeliest, *NAMELESS])
    session = sheet.take("session", SESSION_NAMES)
    sessions = (
        np.full(len(sheet.table), "", object) if session is None else sheet.texts(session, "the session")
    )
    if (
        name is None
        and "trap" not in sheet.chosen
        and sheet.free()[:1]
        and not _is_place(sheet, sheet.free()[0])
    ):
        name = sheet.take("trap", [key(sheet.names[sheet.free()[0]])])
    if name is None:
        names = (pd.Series(sessions).groupby(sessions).cumcount() + 1).astype(str).to_numpy(object)
        remarks.note("The stations have no column of names, so they were numbered by their rows.")
    else:
        names = sheet.texts(name, "the station's name")
        if "trap" not in sheet.chosen and key(sheet.names[name]) not in in_log:
            _doubt_names(sheet, name, names, remarks)
    group = pd.factorize(sessions)[0]
    xy, frame = place_stations(sheet, names, group, units, crs, remarks)
    of_row = pd.factorize(pd.factorize(names)[0] * (group.max() + 1) + group)[0]
    first = np.unique(of_row, return_index=True)[1]
    apart = np.linalg.norm(xy - xy[first][of_row], axis=1)
    for row in np.flatnonzero(apart > _ONE_PLACE * spacing_of(xy[first], group[first]))[:1]:
        raise InputError(
            f"{sheet.table.place(first[of_row[row]])} and {sheet.table.place(row)} put station {names[row]} in "
            f"two places, {in_figures(apart[row])} {frame.units} apart. Give a station that was moved a new "
            "name, or add a column named session. If the names repeat between areas, make them distinct."
        )
    if apart.any():
        remarks.note(
            f"The rows of a station differ by up to {apart.max():.2g} {frame.units}; its first place was used."
        )
    return Stations(
        sheet, of_row, first, names[first], None if session is None else sessions[first], xy[first], frame
    )


def _doubt_names(sheet: Sheet, taken: int, names: np.ndarray, remarks: Remarks) -> None:
    for at in sheet.free():
        others = [as_text(cell) for cell in sheet.table.columns[at]]
        if set(others) == set(names) and others != list(names) and len(set(others)) > 2:
            remarks.doubt(
                "id",
                f"The stations were named by their column {sheet.names[taken]!r}, but {sheet.names[at]!r} has "
                "the same values in another order. If the log uses that, give "
                f"{option('trap-column', f'trap={sheet.names[at]}')}.",
            )


def _is_place(sheet: Sheet, at: int) -> bool:
    return key(sheet.names[at]).startswith(("x", "y", "lon", "lat", "east", "north", "utm"))


def posts_of(stations: Stations, sessions: Collection[str]) -> Posts:
    """Stations that name no session serve in all of these."""
    labels = set(sessions if stations.session is None else stations.session)
    numeric = all(label.lstrip("-").replace(".", "", 1).isdecimal() for label in labels)
    ordered = tuple(sorted(labels, key=lambda label: (float(label) if numeric else 0, label.lower(), label)))
    if stations.session is None:
        session, station = np.divmod(np.arange(len(ordered) * len(stations.names)), len(stations.names))
        return Posts(station, session, ordered)
    return Posts(
        np.arange(len(stations.names)), np.array([ordered.index(x) for x in stations.session]), ordered
    )


def survey_of(stations: Stations, posts: Posts, effort: np.ndarray, paired: np.ndarray) -> Survey:
    """It has no mask yet."""
    for at in np.flatnonzero(np.bincount(posts.session, effort.sum(axis=1)) == 0)[:1]:
        raise InputError(
            f"No station worked in session {posts.sessions[at]}. Correct their effort, or leave them out."
        )
    own = posts.station
    if not spacing_of(stations.xy[own], posts.session):
        raise InputError(
            "The stations of a session are all in one place, which tells nothing of space. Check their x and y."
        )
    return Survey(
        sessions=posts.sessions,
        units=stations.frame.units,
        crs=stations.frame.crs,
        names=tuple(stations.names[own]),
        xy=stations.xy[own],
        session=posts.session,
        covariates=to_frame({name: values[own] for name, values in stations.covariates().items()}, len(own)),
        effort=effort,
        paired=paired,
        cells=np.zeros((0, 2)),
        cell_session=np.zeros(0, int),
        cell_covariates=to_frame({}, 0),
        cell_size=0.0,
        outline=NO_OUTLINE,
    )


def roles_in_words(sheet: Sheet, covariates: Mapping[str, Any]) -> str:
    by_role: dict[str, list[str]] = {}
    for at, name in enumerate(sheet.names):
        by_role.setdefault(sheet.roles.get(at, "covariate" if name in covariates else "unused"), []).append(
            name
        )
    return "; ".join(
        f"{role} = {f'{names[0]} ... {names[-1]}' if len(names) > 6 else ', '.join(names)}"
        for role, names in by_role.items()
    )
