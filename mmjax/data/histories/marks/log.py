"""From a log of named marks to histories. Here a photograph's code is its set of marks."""

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import MOST_OCCASIONS, check_occasions
from mmjax.data.histories.histories import Histories
from mmjax.data.histories.logs import pairing
from mmjax.data.histories.logs.ids import doubt_placeholders, read_ids
from mmjax.data.histories.logs.log import animal_fields, check_rows, timed_sightings, window
from mmjax.data.histories.logs.pairing import Photographs
from mmjax.data.histories.logs.states import with_states
from mmjax.data.histories.making import plain_histories
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.building import marked_histories
from mmjax.data.histories.marks.catalogues import read_catalogues
from mmjax.data.histories.marks.links import apart_by_mark, doubt_links
from mmjax.data.histories.marks.origin import Origin
from mmjax.data.histories.marks.views import read_marks
from mmjax.data.roles.plan import Plan


def read_marked_log(plan: Plan, least: int) -> tuple[Histories, Origin]:
    """As `read_log`."""
    check_rows(plan)
    catalogues = read_catalogues(plan) if plan.of_marks and not plan.ticked else None
    if catalogues:
        rows, shown, ids = catalogues[:3]
        apart = np.full(len(rows), plan.options.both == "apart")
    else:
        shown, apart = read_marks(plan)
        rows, ids = read_ids(plan, np.flatnonzero(shown))
        shown, apart = shown[rows], apart[rows]
    timed, used = timed_sightings(plan, rows, least)
    rows, ids, shown, apart = (each[used] for each in (rows, ids, shown, apart))
    taken = Photographs(
        pd.factorize(ids)[0], shown, timed.occasion[used], timed.day[used], timed.second[used]
    )
    taken = _paired(plan, taken, apart)
    own = np.where(sets.unpacked(shown, len(plan.options.marks)), ids[:, None], "")
    if catalogues:
        own = catalogues.own[used]
    elif plan.options.log.separate_ids:
        ties = sets.gathered(taken.animal, sets.as_encounter(taken.code))
        ids = apart_by_mark(plan, ids, ties[taken.animal], shown)
        taken = taken._replace(animal=pd.factorize(ids)[0])
    animal, examples = taken.animal, np.unique(taken.animal, return_index=True)[1]
    check_occasions(len(examples), timed.occasions)
    encounters = np.zeros((len(examples), timed.occasions), np.uint64)
    kinds = np.where(apart, sets.singly(taken.code), sets.as_encounter(taken.code))
    np.bitwise_or.at(encounters, (animal, taken.occasion), kinds)
    if repeats := len(rows) - len(np.unique((animal * timed.occasions + timed.occasion[used]) * 64 + shown)):
        plan.remarks.note(f"{repeats} rows repeat an animal's marks on an occasion, and count once.")
    held = catalogues.held[used][examples] if catalogues else sets.gathered(animal, shown)
    if catalogues and (np.bitwise_count(catalogues.shown[~used]) > 1).any():
        plan.remarks.note(
            "The rows that were set aside are no sightings, but the IDs on each are still linked."
        )
    fields = animal_fields(plan, rows, animal, ids[examples], timed)
    data = with_states(
        plan, marked_histories(encounters, held, plan.options.marks, **fields), rows, taken, shown
    )
    doubt_links(plan, data, shown_together=sets.gathered(animal, sets.as_encounter(taken.code)))
    if catalogues or plan.options.log.separate_ids:
        _doubt_placeholders(plan, own, taken.occasion, timed.occasions)
    else:
        doubt_placeholders(plan, data, np.bincount(animal))
    timed.doubt_midnight(plan, animal, used)
    return data, Origin(plan.table, rows, animal, shown, taken.occasion, timed.days)


def _paired(plan: Plan, taken: Photographs, apart: np.ndarray) -> Photographs:
    """Photographs of an animal that were taken together each get the marks of them all."""
    timely, daily = pairing.ways(plan.options)
    seconds, free = window(plan, taken.second), ~apart & (taken.code < 2 ** len(plan.options.marks) - 1)
    if timely:
        rows, burst = pairing.bursts(taken, free, seconds)
        before, (taken, joined) = taken.occasion, _joined(taken, rows, burst)
        across = np.sum(taken.occasion != before)
        plan.remarks.notices += [
            f"{joined} rows lie within {seconds:g} seconds of another mark of their animal, and were read as marks "
            "seen at once. Change that window with together_within (--together-within), or set both to 'apart' (--both "
            "apart)."
            + f" {across} are of encounters that span two occasions, and count in the first."
            * bool(across)
        ] * bool(joined)
    if daily:
        day = (
            pd.factorize(taken.animal * MOST_OCCASIONS + taken.occasion)[0] * (taken.day.max() + 1)
            + taken.day
        )
        taken, joined = _joined(taken, np.flatnonzero(free), pd.factorize(day[free])[0])
        plan.remarks.notices += [
            f"{joined} rows share their animal and their date (or, with no dates, their occasion) with another mark, "
            "and were read as marks seen at once."
        ] * bool(joined)
    return taken


def _joined(taken: Photographs, rows: np.ndarray, group: np.ndarray) -> tuple[Photographs, int]:
    """Groups whose rows differ in their marks become one encounter, on the occasion of their first row."""
    code, occasion = taken.code.copy(), taken.occasion.copy()
    marks = sets.gathered(group, code[rows])[group]
    mixed = sets.gathered(group, marks != code[rows])[group]
    first = rows[np.unique(group, return_index=True)[1]][group]
    code[rows], occasion[rows[mixed]] = marks, occasion[first[mixed]]
    return taken._replace(code=code, occasion=occasion), int(mixed.sum())


def _doubt_placeholders(plan: Plan, own: np.ndarray, occasion: np.ndarray, occasions: int) -> None:
    """Each mark's catalogue is judged by itself."""
    for ids in own.T:
        index, labels = pd.factorize(ids[ids != ""])
        seen = np.zeros((len(labels), occasions), np.int8)
        seen[index, occasion[ids != ""]] = 1
        doubt_placeholders(plan, plain_histories(seen, "single", ids=tuple(labels)), np.bincount(index))
