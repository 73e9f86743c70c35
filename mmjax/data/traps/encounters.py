"""From the photographs of a log, each with its station and occasion, to the detections of animals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER
from mmjax.data.cells.dates import DAY
from mmjax.data.covariates import to_counts, to_flags
from mmjax.data.histories.logs import pairing
from mmjax.data.histories.logs.log import catalogued, window
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError


class Sightings(NamedTuple):
    row: np.ndarray  # of the log
    animal: np.ndarray
    post: np.ndarray
    side: np.ndarray
    occasion: np.ndarray
    day: np.ndarray
    second: np.ndarray
    paired: np.ndarray  # two cameras were working
    identity: np.ndarray  # which is the same in every session, as `animal` is not

    def take(self, chosen: np.ndarray) -> "Sightings":
        return Sightings(*(each[chosen] for each in self))


def to_detections(plan: Plan, seen: Sightings, names: np.ndarray) -> tuple[Sightings, Sightings]:
    """The detections; and the sightings as they came, with the animals numbered alike. `names` are the posts'."""
    within, options, notices = window(plan, seen.second), plan.options, plan.remarks.notices
    for at in np.flatnonzero((seen.side == TOGETHER) & ~seen.paired)[:1]:
        raise InputError(
            f"{plan.table.place(seen.row[at])}: both flanks were seen at once at station "
            f"{names[seen.post[at]]}, which did not have two working cameras then. Give the stations a column "
            "named cameras, or give cameras (--cameras 2, or a file by occasion). If one camera saw the flanks "
            "in turn, give --both apart."
        )
    halves, logged = np.zeros(len(seen.row), bool), np.zeros(len(plan.table), int)
    logged[seen.row] = seen.side
    if not options.log.separate_ids or options.log.together_within is not None or options.both == "together":
        seen, halves = _paired(plan, seen, within)
    identity = catalogued(plan, seen.identity, seen.side) if options.log.separate_ids else seen.identity
    every = seen._replace(animal=pd.factorize(identity * len(identity) + seen.animal)[0], identity=identity)
    seen = every.take(~halves)
    apart = seen.side == APART
    seen = seen.take(np.concatenate([np.arange(len(apart)), np.flatnonzero(apart)]))
    seen = seen._replace(
        side=np.concatenate([np.where(apart, LEFT, seen.side[: len(apart)]), [RIGHT] * apart.sum()])
    )
    order = np.lexsort([seen.second, seen.day, seen.side, seen.post, seen.animal])
    seen = seen._replace(side=seen.side.astype(np.int8)).take(order)
    alike = (np.diff(seen.animal) == 0) & (np.diff(seen.post) == 0) & (np.diff(seen.side) == 0)
    burst = np.append(False, alike & (np.diff(seen.day * DAY + seen.second) <= within + pairing.ROUNDING))
    burst |= _beside_both(seen, within)
    # The two photographs of a pair are no repeat.
    if repeats := len(burst) - len(
        np.unique((8 * np.cumsum(~burst) + logged[seen.row])[~burst | (seen.side == TOGETHER)])
    ):
        notices.append(
            f"{repeats:,} photographs follow another of their animal and side, at the same station, within {within:g} "
            "seconds, and are part of its detection. Change that window with together_within (--together-within)."
        )
    seen = seen.take(~burst)
    return seen.take(np.repeat(np.arange(len(seen.row)), counts_of(plan)[seen.row])), every


def _beside_both(seen: Sightings, within: float) -> np.ndarray:
    """Which sightings of one flank are part of a visit in which both were seen at once."""
    visitor, moment = seen.animal * (seen.post.max() + 1) + seen.post, seen.day * DAY + seen.second
    both, found = (seen.side == TOGETHER) & ~np.isnan(moment), np.zeros(len(moment), bool)
    for at in np.flatnonzero(np.isin(visitor, visitor[both]) & (seen.side != TOGETHER)):
        found[at] = (
            np.abs(moment[both & (visitor == visitor[at])] - moment[at]) <= within + pairing.ROUNDING
        ).any()
    return found


def counts_of(plan: Plan) -> np.ndarray:
    """The detections for which each row of the log stands."""
    column = plan.one("count")
    counts = np.ones(len(plan.table)) if column is None else to_counts(plan.table, column.at)
    if counts.sum() > 5_000_000:
        raise InputError("The log holds over 5,000,000 detections, which is the limit. Check its counts.")
    return counts.astype(np.int64)


def _paired(plan: Plan, seen: Sightings, within: float) -> tuple[Sightings, np.ndarray]:
    """Only the two cameras of a station can see both flanks at once. With the sightings that repeat such a one."""
    rows, options, notices = np.flatnonzero(seen.paired), plan.options, plan.remarks.notices
    halves = np.zeros(len(seen.row), bool)
    if not len(rows):
        return seen, halves
    own = seen.take(rows)
    visitor = pd.factorize(own.animal * (own.post.max() + 1) + own.post)[0]
    taken = pairing.Photographs(visitor, own.side, own.occasion, own.day, own.second)
    if options.both != "apart" or options.log.together_within is not None:
        taken = pairing.pair_by_time(taken, within, notices)
    if options.both == "together" and options.log.together_within is None:
        before, taken = taken.code, pairing.pair_by_day(taken, "together", notices)
        halves[rows] = (before == RIGHT) & (taken.code == TOGETHER)
    side, occasion = seen.side.copy(), seen.occasion.copy()
    side[rows], occasion[rows] = taken.code, taken.occasion
    return seen._replace(side=side, occasion=occasion), halves


def flagged(plan: Plan, role: str, seen: Sightings) -> np.ndarray:
    """Which sightings have a flag in the column of this role."""
    column = plan.one(role)
    return (
        to_flags(plan.table, column.cells, column.label)[seen.row]
        if column
        else np.zeros(len(seen.row), bool)
    )


def check_deaths(plan: Plan, seen: Sightings, ids: np.ndarray) -> np.ndarray:
    """Which animals died on capture."""
    died, dead = np.full(len(ids), np.inf), flagged(plan, "lost", seen)
    np.minimum.at(died, seen.animal[dead], seen.occasion[dead])
    for at in np.flatnonzero(seen.occasion > died[seen.animal])[:1]:
        animal = seen.animal[at]
        raise InputError(
            f"{plan.table.place(seen.row[at])}: {ids[animal]} is seen after it was lost on occasion "
            f"{died[animal] + 1:.0f}. Flag only the capture on which an animal died."
        )
    return np.isfinite(died)
