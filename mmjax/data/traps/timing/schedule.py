"""The occasions of each session: the one in which each sighting falls, and each station's effort in each."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.data.cells import dates
from mmjax.data.cells.codes import MOST_OCCASIONS
from mmjax.data.cells.dates import DAY
from mmjax.data.roles.plan import Plan
from mmjax.data.traps.stations import Posts, Stations
from mmjax.data.traps.timing.deployments import working_time
from mmjax.data.traps.timing.effort import Operation, Series
from mmjax.data.traps.timing.ticks import Ticks, by_date, by_number, chosen_start, known_span
from mmjax.errors import InputError

_MOST_DAYS = 20_000
_LONG = 366  # days, past which a population is hardly closed


class Schedule(NamedTuple):
    occasion: np.ndarray  # of each sighting; -1 if it is set aside
    day: np.ndarray
    second: np.ndarray
    paired_then: np.ndarray  # whether two cameras worked when it was made
    effort: np.ndarray  # [post, occasion]
    paired: np.ndarray
    days: np.ndarray  # or the log's own occasions, on which each post worked


def make_schedule(
    plan: Plan,
    rows: np.ndarray,
    post: np.ndarray,
    posts: Posts,
    stations: Stations,
    operation: Operation,
    span: Any,
) -> Schedule:
    """`span` is the first and the last occasion to use, or None."""
    session, remarks = posts.session[post], plan.remarks
    dated = not plan.all("occasion") and bool(plan.all("date", "month"))
    ticks = (
        by_date(plan, rows, session, posts, stations, operation)
        if dated
        else by_number(plan, rows, operation)
    )
    timed = ~np.isnan(ticks.tick)
    tick = np.where(timed, ticks.tick, 0).astype(np.int64)
    counts = ticks.counts
    if counts is None:
        counts = np.zeros(len(posts.sessions), np.int64)
        np.maximum.at(counts, session[timed], tick[timed] + 1)
        counts = (
            np.where(counts > 0, counts, counts.max())
            if span is None
            else np.full(len(counts), span[1] * ticks.each)
        )
    if counts.max() > min(_MOST_DAYS, MOST_OCCASIONS * ticks.each):
        raise InputError(
            f"The survey spans {counts.max():,} {'days' if dated else 'occasions'}; the limit is {MOST_OCCASIONS:,} "
            "occasions. Correct a mistyped date or occasion, or choose longer occasions (--occasion-length)."
        )
    fine = _effort(ticks.origins, counts, posts, stations, operation)
    if operation.total and fine.shape[2] == 1:
        fine = fine * operation.total[1][posts.station]
    if ticks.counts is None:
        _tell_assumed(plan, operation, dated, span, counts)
    occasions = -(-fine.shape[2] // ticks.each)
    first, last = span or (1, occasions)
    if last > occasions:
        raise InputError(
            f"The stations' effort covers {occasions} occasions, so the range cannot end at {last}."
        )
    occasion, chosen = tick // ticks.each - first + 1, chosen_start(plan)[0] is not None
    outside = timed & (
        (span is not None) & ((occasion < 0) | (occasion > last - first)) | (chosen & (tick < 0))
    )
    remarks.set_aside(plan.table, np.unique(rows[outside]), "from outside the occasions that were asked for")
    used, known = timed & ~outside, (tick >= 0) & (tick < fine.shape[2])
    then = fine[:, post, np.where(known, tick, 0)] * known
    _check_working(
        plan, rows, np.flatnonzero(used & (then[0] == 0)), stations.names[posts.station[post]], ticks
    )
    if dated:
        _tell_dates(plan, ticks, counts, last - first + 1)
    pooled = np.add.reduceat(fine, np.arange(occasions) * ticks.each, axis=2)[:, :, first - 1 : last]
    days = (fine[0, :, (first - 1) * ticks.each : last * ticks.each] > 0).sum(axis=1)
    return Schedule(
        np.where(used, occasion, -1), ticks.day, ticks.second, then[1] > 0, pooled[0], pooled[1], days
    )


def planned_effort(posts: Posts, stations: Stations, operation: Operation, occasions: int) -> np.ndarray:
    """[2, post, occasion], for a survey with no log. Where the stations have dates, the occasions are days."""
    own = [posts.station[posts.session == at] for at in range(len(posts.sessions))]
    first, last = np.array([known_span(operation, stations, each, 0.0) for each in own]).T
    widths = [each.values.shape[1] for each in operation.series if each.first_day is None]
    for width in [int(np.ceil(last / DAY - first // DAY).max())] if operation.dated else widths:
        if occasions > width:
            raise InputError(
                f"The stations' effort covers {width} occasions, not {occasions}. Ask for no more."
            )
    return _effort(first // DAY * DAY, np.array([occasions]), posts, stations, operation)


def _effort(
    origins: np.ndarray | None, counts: np.ndarray, posts: Posts, stations: Stations, operation: Operation
) -> np.ndarray:
    """[2, post, tick]: with a camera, and with two."""
    found, counts = np.zeros((2, len(posts.station), counts.max())), np.resize(counts, len(posts.sessions))
    for at, (station, session) in enumerate(zip(posts.station, posts.session)):
        count, origin = counts[session], 0.0 if origins is None else origins[session]
        own = np.array(
            [[operation.cameras[stations.first_row[station]] >= least] * count for least in (1, 2)], float
        )
        if operation.spans is not None:
            rows, edges = np.flatnonzero(stations.of_row == station), origin + DAY * np.arange(count + 1)
            own = working_time(operation.spans, rows, operation.cameras, edges)
        if operation.effort is not None:
            own = own * _aligned(operation.effort, station, origin, count)
        if operation.working is not None:
            working = _aligned(operation.working, station, origin, count)
            # Both may say that a day was half a day, which is then counted once.
            given = own[0]
            share = np.where(given < 1, np.minimum(given, working), given * np.minimum(working, 1))
            own = np.array([share, share * np.maximum(working - 1, 0)])
        found[: operation.most, at, :count] = own[: operation.most]
    return found


def _aligned(series: Series, station: int, origin: float, count: int) -> np.ndarray:
    columns = np.arange(count) + (0 if series.first_day is None else int(origin // DAY) - series.first_day)
    known = (columns >= 0) & (columns < series.values.shape[1])
    return series.values[station, np.where(known, columns, 0)] * known


def _check_working(plan: Plan, rows: np.ndarray, idle: np.ndarray, names: np.ndarray, ticks: Ticks) -> None:
    if not len(idle):
        return
    at, others = idle[0], np.setdiff1d(rows[idle], rows[idle[0]])
    when = f"occasion {ticks.tick[at] + 1:.0f}" if ticks.origins is None else dates.day_text(ticks.day[at])
    raise InputError(
        f"{plan.table.place(rows[at])}: station {names[at]} was not working on {when}. Correct the sighting's "
        "station or time, or that station's dates or effort; or remove the row."
        + (f" So too: {plan.table.places(others)}." if len(others) else "")
    )


def _tell_assumed(plan: Plan, operation: Operation, dated: bool, span: Any, counts: np.ndarray) -> None:
    if operation.total and counts.max() == 1:
        return
    text = "The stations' table does not say when each worked, so all were taken to work "
    remedy = (
        "Otherwise add the columns start and end."
        if dated
        else "Otherwise add the columns occ1, occ2 and so on."
    )
    if operation.total:
        plan.remarks.doubt(
            "effort", f"{text}throughout; the column {operation.total[0]!r} was not used. {remedy}"
        )
    elif dated and (span is None or chosen_start(plan)[0] is None):
        plan.remarks.doubt(
            "effort", f"{text}from the first sighting{' to the last' * (span is None)}. {remedy}"
        )
    elif span is None:
        plan.remarks.note(
            f"{text}on every occasion up to the last sighting. If there were more, give --occasions."
        )


def _tell_dates(plan: Plan, ticks: Ticks, counts: np.ndarray, occasions: int) -> None:
    assert ticks.origins is not None
    days = ticks.each * ticks.length // DAY
    first = dates.moment_text(ticks.origins.min()).removesuffix(" 00:00")
    plan.remarks.note(
        f"The log was cut into {occasions} occasions of {days} day{'s' * (days > 1)}, from {first}."
        + " Effort is in days." * (ticks.length == DAY)
    )
    if (longest := counts.max() * ticks.length // DAY) > _LONG:
        plan.remarks.doubt(
            "closure",
            f"The survey spans {longest:,} days, and was read as one closed population. If it has seasons, add "
            "a column named session to the log and to the stations.",
        )
