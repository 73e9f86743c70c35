"""From a log whose columns have their roles to histories."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER, check_occasions
from mmjax.data.covariates import to_flags, to_frame
from mmjax.data.histories.histories import Histories, linked_otherwise
from mmjax.data.histories.logs import pairing
from mmjax.data.histories.logs.ids import doubt_placeholders, read_ids
from mmjax.data.histories.logs.occasions import cut
from mmjax.data.histories.logs.states import with_states
from mmjax.data.histories.logs.timed import Timed
from mmjax.data.histories.logs.traits import read_traits
from mmjax.data.histories.logs.views import read_sides
from mmjax.data.histories.making import plain_histories
from mmjax.data.histories.marks.origin import Origin
from mmjax.data.roles.of_detections import is_seen
from mmjax.data.roles.plan import WHEN, Plan
from mmjax.errors import InputError, listing


def read_log(plan: Plan, least: int) -> tuple[Histories, Origin]:
    """The histories span at least `least` occasions, and their data type is still to be settled."""
    check_rows(plan)
    code = read_sides(plan, offer_marks=True)
    rows, ids = read_ids(plan, np.flatnonzero(code > 0))
    timed, used = timed_sightings(plan, rows, least)
    rows, ids, code = rows[used], ids[used], code[rows[used]]
    taken = pairing.Photographs(
        pd.factorize(ids)[0], code, timed.occasion[used], timed.day[used], timed.second[used]
    )
    taken = _paired(plan, taken)
    animal, occasion = taken.animal, timed.occasion[used]
    examples = np.unique(animal, return_index=True)[1]
    check_occasions(len(examples), timed.occasions)
    seen = np.zeros((len(examples), timed.occasions), np.int8)
    np.bitwise_or.at(seen, (animal, taken.occasion), taken.code)
    if repeats := len(rows) - len(np.unique((animal * timed.occasions + occasion) * 5 + code)):
        plan.remarks.note(f"{repeats} rows repeat an animal's side on an occasion, and count once.")
    fields = animal_fields(plan, rows, animal, ids[examples], timed)
    data = plain_histories(np.minimum(seen, TOGETHER), "", **fields)
    data = with_states(plan, data, rows, taken, np.minimum(taken.code, APART))
    doubt_links(plan, data, np.bincount(animal, code > RIGHT) > 0)
    doubt_placeholders(plan, data, np.bincount(animal))
    timed.doubt_midnight(plan, animal, used)
    return data, Origin(plan.table, rows, animal, np.minimum(code, APART), taken.occasion, timed.days)


def timed_sightings(plan: Plan, rows: np.ndarray, least: int) -> tuple[Timed, np.ndarray]:
    """The occasions of these rows, and which of them are sightings within the study."""
    table, remarks = plan.table, plan.remarks
    timed = cut(plan, rows, least)
    used = timed.occasion >= 0
    if detected := plan.one("detected"):
        missed = used & ~is_seen(detected)[rows]
        remarks.set_aside(
            table, np.unique(rows[missed]), f"that are no sighting, by the column {detected.label!r}"
        )
        used &= ~missed
    if not used.any():
        raise InputError(
            "No row of the log is a sighting. Check the column that says so (--column detected=NAME)."
        )
    return timed, used


def animal_fields(
    plan: Plan, rows: np.ndarray, animal: np.ndarray, ids: np.ndarray, timed: Timed | None = None
) -> dict[str, Any]:
    """The fields of the histories that do not depend on the marks."""
    known = np.zeros(len(ids), bool)
    if column := plan.one("known"):
        flagged = to_flags(plan.table, column.cells, column.label)[rows]
        known[animal[flagged]] = True
    fields = {
        "ids": tuple(ids),
        "known": known,
        "covariates": to_frame(read_traits(plan, rows, animal, ids), len(ids)),
    }
    return fields | ({"first_time": timed.first_time, "intervals": timed.intervals} if timed else {})


def check_rows(plan: Plan) -> None:
    table = plan.table
    for column in plan.all("id", "side", "primary", *WHEN) + plan.all("mark") * (not plan.ticked):
        if column.name in table.lacking:
            raise InputError(
                f"{table.lacking[column.name]} has no column {column.name!r}. Give it that name in every file."
            )
    if table.misfits:
        lines = [line for line, _ in table.misfits]
        plan.remarks.aside["with too many or too few values"] = ", ".join(lines)
        plan.remarks.doubt(
            "set-aside",
            f"Set aside {len(lines):,} rows with too many or too few values: {listing(lines, 20)}. To use them, give "
            "each one value for each column, with quotation marks around any text that holds the separator.",
        )


def _paired(plan: Plan, taken: pairing.Photographs) -> pairing.Photographs:
    options, both, notices = plan.options.log, plan.options.both, plan.remarks.notices
    (timely, daily), seconds = pairing.ways(plan.options), window(plan, taken.second)
    if timely:
        taken = pairing.pair_by_time(taken, seconds, notices)
        taken = pairing.pair_by_day(taken, None if both == "together" and not daily else both, notices)
    return (
        taken._replace(animal=catalogued(plan, taken.animal, taken.code)) if options.separate_ids else taken
    )


def window(plan: Plan, second: np.ndarray) -> float:
    """The seconds within which photographs are of one encounter."""
    within = plan.options.log.together_within
    if within is not None and not (isinstance(within, Real) and 0 <= float(within) < np.inf):
        raise InputError(f"together_within must be a number of seconds, not {within!r}.")
    if (within is not None or plan.chose("time")) and np.isnan(second).all():
        raise InputError(
            "Pairing the sides by time needs times of day, such as 21:05, and none was found. Name their column "
            "(--column time=NAME), or pair them by date with both='together' (--both together)."
        )
    return pairing.WITHIN if within is None else within


def catalogued(plan: Plan, animal: np.ndarray, code: np.ndarray) -> np.ndarray:
    """The animals, where the left and the right catalogue are numbered separately."""
    if not plan.all("side"):
        raise InputError(
            "separate_ids needs a column of sides. Name it (--column side=NAME), or leave this out."
        )
    whole = (np.bincount(animal, code > RIGHT) > 0)[animal]
    if whole.any():
        plan.remarks.note(
            f"{len(np.unique(animal[whole]))} IDs have a sighting of both sides, and link all their rows. "
            "The others were read as numbers in two catalogues."
        )
    return pd.factorize(animal * 3 + code * ~whole)[0]


def doubt_links(plan: Plan, data: Histories, shows_both: np.ndarray) -> None:
    """Where nothing but a shared ID links the sides, and it links many, the catalogues may be numbered apart."""
    shared = linked_otherwise(data) & ~data.known & ~shows_both
    sides = min(data.left.sum(), data.right.sum())
    if plan.export or not shared.any() or shared.sum() < sides or not (data.codes == LEFT).any():
        return
    ids = np.array(data.ids)[shared]
    text = (
        f"{len(ids)} IDs occur on both sides ({listing(ids, 4)}) and were linked, though no photograph of them shows "
        "both. If the left and right catalogues are numbered separately, set separate_ids (--separate-ids)."
    )
    doubt_shared(plan, ids, text)


def doubt_shared(plan: Plan, ids: np.ndarray, text: str) -> None:
    """Two catalogues may share their numbers by chance, but hardly their names."""
    if any(letter.isdigit() for label in ids for letter in label):
        plan.remarks.doubt("shared-ids", text)
    else:
        plan.remarks.note(text)
