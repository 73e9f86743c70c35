"""The station and the session of each row of a log."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mmjax.data.cells.names import LIKELY, PLAIN, hint
from mmjax.data.cells.table import Table, distinct_text, key
from mmjax.data.options import as_list
from mmjax.data.remarks import flag
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import bare
from mmjax.data.traps.columns import SESSION_NAMES, STATION_NAMES, Sheet
from mmjax.data.traps.land.coordinates import DEGREES, take_points
from mmjax.data.traps.stations import Posts, Stations, posts_of
from mmjax.data.traps.survey import in_figures, spacing_of
from mmjax.errors import InputError, choices, listing

ROLES = ("trap", "session", "lost", "count")
_LOST = ("lost", "dead", "died", "death")
_COUNT = ("count", "counts", "detections", "freq", "frequency")
_SAME_PLACE = 0.02  # of the spacing


def take_roles(table: Table, columns: Mapping[str, Any], stations: Stations) -> dict[int, str]:
    """The columns of a log that only a survey at stations has."""
    chosen = {role: as_list(names)[-1] for role, names in columns.items() if role in ROLES}
    given = [name for role, names in columns.items() if role not in ROLES for name in as_list(names)]
    sheet = Sheet(table, chosen, {at: "" for at, name in enumerate(table.names or []) if name in given})
    known = set(stations.names)

    def share(at: int) -> float:
        index, values = distinct_text(table.columns[at])
        return float(np.array([value in known for value in values])[index].mean())

    named = {key(sheet.names[at]): at for at in sheet.free() if key(sheet.names[at]) in STATION_NAMES}
    likeliest = sorted(named, key=lambda each: (share(named[each]) < 0.5, STATION_NAMES.index(each)))
    worded = not all(name.isdecimal() for name in known)
    likeliest += [key(sheet.names[at]) for at in sheet.free() if worded and not named and share(at) > 0.5]
    if sheet.take("trap", likeliest) is None:
        try:
            take_points(sheet)
        except InputError:
            raise InputError(
                f"No column of the log names the stations; they are {listing(sheet.names, 20)}. Say which does, with "
                f"{flag('trap', 'NAME')}."
            ) from None
    timed = any(
        key(name) not in SESSION_NAMES
        and max(hint(name, "date"), hint(name, "occasion"), hint(name, "day")) >= LIKELY
        for name in sheet.names
    )
    sheet.take("session", SESSION_NAMES if timed or {"date", "occasion"} & set(columns) else ())
    sheet.take("lost", _LOST)
    sheet.take("count", () if "observationType" in sheet.names else _COUNT)  # Camtrap DP counts animals
    plain = [name for name in sheet.names if hint(name, "occasion") == PLAIN]
    if len(plain) == 1 and not any(hint(name, "date") >= LIKELY for name in sheet.names):
        sheet.take("occasion", [key(plain[0])])
    return {at: role for at, role in sheet.roles.items() if role}


def locate(plan: Plan, rows: np.ndarray, stations: Stations) -> tuple[np.ndarray, Posts]:
    """Each of these rows' place among the posts."""
    table, column = plan.table, plan.one("session")
    if column is not None and "" in column.values:
        raise InputError(
            f"{table.place(int(np.argmax(column.index == column.values.index(''))))}: the session is missing. Give it."
        )
    posts = posts_of(stations, column.values if column else ["1"])
    (station, session, sessions), names = posts, _station_names(plan, rows, stations)
    by_name: dict[str, dict[str, int]] = {}
    for at, (name, number) in enumerate(zip(stations.names[station], session)):
        by_name.setdefault(name, {})[sessions[number]] = at
    if plan.options.merge_similar:
        names = _respelt(plan, names, by_name)
    found = np.zeros(len(rows), int)
    for at, (row, name) in enumerate(zip(rows.tolist(), names)):
        if not name:
            raise InputError(f"{table.place(row)}: the station is missing. Give it, or remove the row.")
        if name not in by_name:
            alike = bare(name) in map(bare, by_name)
            others = np.setdiff1d(rows[[each not in by_name for each in names]], row)
            raise InputError(
                f"{table.place(row)}: the stations' table has no station {name!r}. Add it, or correct the row. "
                + choices(name, by_name)
                + " To read such spellings as one, give merge_similar (--merge-similar)." * alike
                + (f" So too: {table.places(others)}." if len(others) else "")
            )
        own, label = by_name[name], column.values[column.index[row]] if column else None
        if label not in own and (label is not None or len(own) > 1):
            raise InputError(
                f"{table.place(row)}: station {name} is listed for session {listing(own)}, and this row is of "
                + (
                    f"session {label}. Correct either."
                    if label
                    else "none. Add a column named session to the log."
                )
            )
        found[at] = own[label] if label else next(iter(own.values()))
    return found, posts


def _respelt(plan: Plan, names: list[str], known: Collection[str]) -> list[str]:
    """As the stations' table spells them, where only one of its names is alike."""
    forms = Counter(map(bare, known))
    spelling = {bare(name): name for name in known if forms[bare(name)] == 1}
    changed = {name: spelling[bare(name)] for name in names if name not in known and bare(name) in spelling}
    if changed:
        plan.remarks.note(
            f"These stations of the log were respelt: {listing(f'{a!r} as {b!r}' for a, b in changed.items())}."
        )
    return [changed.get(name, name) for name in names]


def _station_names(plan: Plan, rows: np.ndarray, stations: Stations) -> list[str]:
    if column := plan.one("trap"):
        return [column.values[at] for at in column.index[rows]]
    xy, degrees = take_points(Sheet(plan.table.take(rows)))
    xy = stations.frame.from_crs(xy, DEGREES) if degrees else xy
    gaps, nearest = KDTree(stations.xy).query(xy)
    for at in np.flatnonzero(gaps > _SAME_PLACE * spacing_of(stations.xy, np.zeros(len(stations.xy))))[:1]:
        raise InputError(
            f"{plan.table.place(rows[at])}: no station is at this place; the nearest, "
            f"{stations.names[nearest[at]]}, is {in_figures(gaps[at])} {stations.frame.units} away. Correct it, "
            "or add a column that names the stations."
        )
    return list(stations.names[nearest])
