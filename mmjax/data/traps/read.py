"""The one way in for detections at stations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import LEFT, RIGHT, TOGETHER, check_occasions
from mmjax.data.cells.table import Table
from mmjax.data.covariates import occasion_frame, to_frame
from mmjax.data.histories.logs.ids import doubt_placeholders, read_ids
from mmjax.data.histories.logs.log import check_rows, doubt_links
from mmjax.data.histories.logs.timed import Timed
from mmjax.data.histories.logs.traits import read_traits
from mmjax.data.histories.logs.views import read_sides
from mmjax.data.histories.read import grouped
from mmjax.data.histories.survey import occasion_range
from mmjax.data.options import LogOptions, Options, as_list, as_mapping
from mmjax.data.remarks import Remarks
from mmjax.data.roles.decide import decide
from mmjax.data.roles.of_detections import is_seen
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import select_rows
from mmjax.data.tables.header import with_names, with_own_names
from mmjax.data.tables.sources import gather
from mmjax.data.traps import places
from mmjax.data.traps.cameras import doubt_twins, doubt_visits
from mmjax.data.traps.columns import within
from mmjax.data.traps.detections import Detections, plain_detections
from mmjax.data.traps.encounters import Sightings, check_deaths, counts_of, flagged, to_detections
from mmjax.data.traps.land.areas import Area, read_area
from mmjax.data.traps.land.mask import check_length, choose_sizes, make_mask
from mmjax.data.traps.links import with_links
from mmjax.data.traps.movement import first_scale, roaming
from mmjax.data.traps.review import doubt_columns, doubt_mask, doubt_moves, doubt_spellings, note_edge
from mmjax.data.traps.secr_files import with_capture_names, with_deaths
from mmjax.data.traps.stations import Posts, Stations, open_stations, read_stations, roles_in_words, survey_of
from mmjax.data.traps.survey import in_figures
from mmjax.data.traps.timing.effort import Operation, read_operation
from mmjax.data.traps.timing.review import doubt_operation
from mmjax.data.traps.timing.schedule import Schedule, make_schedule
from mmjax.errors import InputError, listing

_ONE_SIDED = 10  # sightings of one flank and none of the other, as come by chance once in 500 times


def read_detections(
    source: Any,
    traps: Any,
    *,
    mask: Any = None,
    cameras: Any = None,
    units: str | None = None,
    crs: str | None = None,
    buffer: float | None = None,
    cell_size: float | None = None,
    trap_columns: Mapping[str, str | None] | None = None,
    trap_sheet: str | None = None,
    occasions: int | tuple[int, int] | None = None,
    occasion_length: int | str | None = None,
    start: Any = None,
    known: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    occasion_covariates: Any = None,
    groups: Sequence[str] | None = None,
    ruled_out: Sequence[tuple[str, str]] = (),
    both: str | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    side_labels: Mapping[str, str] | None = None,
    date_order: str | None = None,
    separate_ids: bool = False,
    together_within: float | None = None,
    keep: Mapping[str, Any] | None = None,
    drop: Mapping[str, Any] | None = None,
    unidentified: Sequence[str] | None = None,
    identified: Sequence[str] | None = None,
    id_separator: str | None = None,
    merge_similar: bool = False,
    time_zone: str | None = None,
    occasion_order: Sequence[str] | None = None,
    accept: Sequence[str] = (),
) -> Detections:
    """Read and check a log of detections, and the stations at which they were made.

    Args:
        source: A file or a DataFrame with one row a detection: an animal, a station, and a date or an occasion.
        traps: The same for the stations: a name, a place, and either the dates of deployment or the effort on each
            occasion.
        mask: The habitat: a shapefile, GeoJSON, a table of a polygon's vertices, or a table of the centres of cells
            with their covariates. By default, all the land around the stations.
        cameras: 1 or 2 for every station, or a table of those that worked on each occasion. By default the
            stations' column `cameras`, or else one.
        units: Of the coordinates, and so of sigma: "m" (the default) or "km". Degrees are projected into it.
        crs: The stations' system of coordinates, such as "EPSG:32617", where the habitat is in another.
        buffer: How far from a station a centre may lie. By default it follows a first estimate of sigma.
        cell_size: The side of the mask's cells; likewise.
        trap_columns: The stations' column for a role: "trap", "x", "y", "lon", "lat", "session", "start", "end" or
            "cameras".
        trap_sheet: The stations' sheet in a workbook.
        occasion_length: Days to an occasion, 1 by default; or how many of the log's own occasions to pool.
        start: The time of day at which occasions change, or the date on which the first starts, or both.
        columns: As for `read_histories`, with the further roles "trap", "session", "lost" and "count".
        together_within: Photographs of one animal at one station within this many seconds are one detection; 60 by
            default. With two cameras, a left and a right among them are both flanks at once.

    The other options are those of `read_histories`.

    Raises:
        InputError: The message names the table, and the row or column at fault.
    """
    if both not in (None, "apart", "together"):
        raise InputError(f"both must be 'apart' or 'together', not {both!r}.")
    if traps is None:
        raise InputError("Detections need the table of their stations. Give traps (--traps FILE).")
    sizes = check_length("buffer", buffer), check_length("cell_size", cell_size)
    span, roles = _span(occasions), as_mapping(columns, "columns", '{"id": "Cat"}')
    for role in sorted(roles.keys() & {"state", "primary"}):
        raise InputError(f"The role {role} does not apply to detections at stations. Leave it out.")
    remarks, table = Remarks(as_list(accept)), gather(source, sheet, encoding)
    with within("the stations"):
        opened = open_stations(traps, trap_sheet, encoding, trap_columns, remarks)
        stations = read_stations(
            opened, as_list(roles.get("trap") or with_names(table).names or ()), units, crs, remarks
        )
    operation = read_operation(stations, cameras, date_order, time_zone, remarks)
    doubt_operation(stations, operation, date_order, remarks)
    log = LogOptions(
        side_labels=side_labels and as_mapping(side_labels, "side_labels", '{"port": "left"}'),
        occasion_length=1 if occasion_length is None and operation.dated else occasion_length,
        start=start,
        separate_ids=bool(separate_ids),
        together_within=together_within,
        unidentified=unidentified and as_list(unidentified),
        identified=identified and as_list(identified),
        id_separator=id_separator and str(id_separator),
        time_zone=time_zone,
        occasion_order=occasion_order and as_list(occasion_order),
    )
    others = {role: names for role, names in roles.items() if role not in places.ROLES}
    chosen = None if groups is None else as_list(groups)
    options = Options(
        log, others, as_list(covariates), chosen, both, None, date_order, True, False, False, merge_similar
    )
    table = select_rows(_headed(table, stations, span, remarks), keep, drop, remarks)
    plan = decide(table, options, remarks, places.take_roles(table, roles, stations) if len(table) else {})
    data, seen, days = _detections(plan, stations, operation, span)
    histories = with_links(plan, data, seen, known, as_list(() if ruled_out is None else ruled_out))
    if occasion_covariates is not None:
        histories = replace(
            histories, occasion_covariates=occasion_frame(occasion_covariates, histories.occasions)
        )
    histories = grouped(histories, plan)
    doubt_links(plan, histories, (histories.codes == TOGETHER).any(axis=1))
    doubt_placeholders(plan, histories, np.bincount(data.animal), roaming(data))
    data = replace(data, histories=replace(histories, notices=()), notices=histories.notices)
    doubt_moves(plan, data, seen)
    doubt_visits(plan, data, seen, days)
    doubt_twins(data._survey, remarks)
    doubt_columns(plan)
    with within("the mask"):
        area = None if mask is None else read_area(mask, stations.frame, stations.xy, sizes[1])
    remarks.note(f"The stations' columns: {roles_in_words(opened, data._survey.covariates)}.")
    return remarks.attach(_with_mask(data, area, *sizes, remarks), plan.shown())


def _span(occasions: Any) -> tuple[int, int] | None:
    if occasions is None:
        return None
    return (1, 1) if np.ndim(occasions) == 0 and occasions == 1 else occasion_range(occasions)


def _headed(table: Table, stations: Stations, span: tuple[int, int] | None, remarks: Remarks) -> Table:
    named = with_capture_names(table, stations.xy)
    if named:
        remarks.note(f"The log has no header, and was read as secr's: {listing(named.names or [])}.")
    table = with_deaths(with_own_names(named or with_names(table)))
    remarks.notices += [*filter(None, [table.others]), *table.notices]
    if span == (1, 1) and table.find({"occasion", "occ", "date"}) is None:
        table = replace(
            table,
            columns=[*table.columns, np.ones(len(table), int)],
            names=[*(table.names or []), "occasion"],
        )
    return table


def _sightings(
    plan: Plan, stations: Stations, operation: Operation, span: Any
) -> tuple[Sightings, np.ndarray, Posts, Schedule]:
    check_rows(plan)
    side, detected = read_sides(plan), plan.one("detected")
    missed = (side > 0) & ((counts_of(plan) == 0) | (~is_seen(detected) if detected else False))
    plan.remarks.set_aside(plan.table, np.flatnonzero(missed), "that are no sighting, by their count")
    rows, ids = read_ids(plan, np.flatnonzero((side > 0) & ~missed))
    post, posts = places.locate(plan, rows, stations)
    schedule = make_schedule(plan, rows, post, posts, stations, operation, span)
    used = schedule.occasion >= 0
    if not used.any():
        raise InputError("No sighting falls in the occasions that were asked for. Check occasions and start.")
    identity = pd.factorize(ids)[0]
    animal = pd.factorize(identity * len(posts.sessions) + posts.session[post])[0]
    seen = Sightings(rows, animal, post, side[rows], *schedule[:4], identity).take(used)
    return seen, ids[np.unique(animal, return_index=True)[1]], posts, schedule


def _detections(
    plan: Plan, stations: Stations, operation: Operation, span: Any
) -> tuple[Detections, Sightings, np.ndarray]:
    """Without a mask; the sightings in the order of the detections; and the `days` of the schedule."""
    every, labels, posts, schedule = _sightings(plan, stations, operation, span)
    named, (seen, every) = every.animal, to_detections(plan, every, stations.names[posts.station])
    first = np.unique(every.animal, return_index=True)[1]
    ids = labels[named[first]]
    check_occasions(len(ids), schedule.effort.shape[1])
    flanks, seen = _with_flanks(plan, seen)
    seen = seen.take(np.lexsort([seen.side, seen.post, seen.occasion, seen.animal]))
    timed = Timed(seen.occasion, seen.day, seen.second, schedule.effort.shape[1], 1.0, np.ones(0))
    dated = not plan.all("occasion") and plan.options.log.start is None
    visitor = pd.factorize(seen.animal * len(posts.station) + seen.post)[0]
    timed._replace(at_midnight=dated).doubt_midnight(plan, visitor, np.ones(len(visitor), bool))
    data = plain_detections(
        survey_of(stations, posts, schedule.effort, schedule.paired),
        flanks,
        seen.animal,
        seen.post,
        seen.occasion,
        seen.side,
        ids=tuple(ids),
        known=np.bincount(every.animal, flagged(plan, "known", every)) > 0,
        lost=check_deaths(plan, every, ids),
        covariates=to_frame(read_traits(plan, every.row, every.animal, ids), len(ids)),
    )
    return data, seen, schedule.days


def _with_flanks(plan: Plan, seen: Sightings) -> tuple[bool, Sightings]:
    """Whether both flanks were catalogued. If only one was, it counts as the left."""
    lefts, rights, both = (int((seen.side == code).sum()) for code in (LEFT, RIGHT, TOGETHER))
    if (lefts and rights) or (both and lefts + rights < _ONE_SIDED):
        return True, seen
    if both:
        plan.remarks.note(
            f"No sighting shows the {'right' if lefts else 'left'} flank alone, so the log was read as of one side."
        )
    return False, seen._replace(side=np.where(seen.side == TOGETHER, TOGETHER, LEFT))


def _with_mask(
    data: Detections, area: Area | None, buffer: float | None, size: float | None, remarks: Remarks
) -> Detections:
    survey, units = data._survey, data._survey.units
    if (area is None or not len(area.cells)) and not (buffer and size):
        scale = first_scale(data)
        wanted = choose_sizes(survey, *scale, len(data.animal) / len(data.ids))
        buffer, size = buffer or wanted[0], size or wanted[1]
        basis = f"A first estimate of sigma is {in_figures(scale.sigma)} {units}"
        remarks.note(
            f"{basis if np.isfinite(scale.error) else 'No animal was seen at two stations, so sigma was guessed'}. "
            f"The mask reaches {buffer:,g} {units} from the stations, in cells of {size:,g} {units}; N is the "
            "number of animals in it. To choose otherwise, give --buffer and --cell-size."
        )
    survey = replace(survey, **make_mask(survey, area, buffer, size)._asdict())
    data = replace(data, _survey=survey)
    doubt_mask(survey, remarks)
    doubt_spellings(survey, remarks)
    if area is not None and len(area.cells):
        note_edge(data, remarks)
    return data
