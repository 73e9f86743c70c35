"""From a table with one row for each ID and mark to histories. Its cells are those of `cells.py`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmjax.data.cells import codes as coding
from mmjax.data.cells.mark_labels import shared_codes
from mmjax.data.cells.table import MISSING, Table
from mmjax.data.covariates import to_counts
from mmjax.data.histories import state_cells
from mmjax.data.histories.headings import with_spacing
from mmjax.data.histories.histories import Histories
from mmjax.data.histories.logs.log import animal_fields
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.building import marked_histories, shared_readings
from mmjax.data.histories.marks.links import apart_by_mark, doubt_links
from mmjax.data.histories.marks.origin import Origin
from mmjax.data.histories.marks.sampling import settled
from mmjax.data.histories.marks.views import read_marks
from mmjax.data.histories.matrix import check_codes, refuse_total_row
from mmjax.data.histories.primaries import with_primaries
from mmjax.data.histories.state_cells import Cells, Stated
from mmjax.data.remarks import flag
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import settle_similar
from mmjax.errors import InputError, listing


def read_marked_table(plan: Plan) -> tuple[Histories, Origin]:
    """The data type is still to be settled."""
    table, names = plan.table, plan.options.marks
    table.check_widths()
    refuse_total_row(plan)
    shown = read_marks(plan)[0]
    for row in np.flatnonzero(np.bitwise_count(shown) > 1)[:1]:
        raise InputError(
            f"{table.place(row)} is of several marks ({sets.set_name(shown[row], names)}). Give each a row with the "
            "same ID, and code them S where they were seen at once."
        )
    cells, symbols, stated = _codes(plan)
    lines = np.flatnonzero(shown)
    mark, ids = np.log2(shown[lines]).astype(int), _ids(plan, lines)
    animal = pd.factorize(ids)[0]
    _refuse_repeats(table, lines, ids, animal * len(names) + mark)
    sampled = _sampled(plan, cells, symbols, shown)
    kinds = _encounters(plan, cells, symbols, lines, animal, shown[lines])
    if plan.options.log.separate_ids:
        ties = sets.gathered(animal, np.bitwise_or.reduce(kinds, axis=1))
        ids = apart_by_mark(plan, ids, ties[animal], shown[lines])
        animal = pd.factorize(ids)[0]
    examples = np.unique(animal, return_index=True)[1]
    encounters = np.zeros((len(examples), symbols.shape[1]), np.uint64)
    np.bitwise_or.at(encounters, animal, kinds)
    fields = animal_fields(plan, lines, animal, ids[examples]) | _frequencies(plan, lines, animal, examples)
    _remark_unseen(plan, lines, animal, kinds, fields["known"])
    data = marked_histories(encounters, sets.gathered(animal, shown[lines]), names, **fields)
    if stated is not None:
        data = _with_states(plan, data, stated.labels, stated.shown[lines, :, 0] * (kinds > 0), animal, mark)
    doubt_links(plan, data)
    data = (with_primaries if plan.options.primary_periods else with_spacing)(plan, settled(data, sampled))
    return data, Origin(table, lines, animal, shown[lines])


def _codes(plan: Plan) -> tuple[Cells, np.ndarray, Stated | None]:
    """The cells; 1 where they say seen, 0 not seen and -1 not sampled; and any states."""
    options, history, occasions = plan.options, plan.one("history"), plan.all("occasion")
    check_codes(plan, 2 if history else len(occasions))
    cells = state_cells.of_strings(plan, history) if history else state_cells.of_columns(occasions)
    check_codes(plan, cells.index.shape[1])
    coding.check_occasions(*cells.index.shape)
    blank = [value.lower() in MISSING - {"?", "."} for value in cells.values]
    values = [("0" if options.blank_as_zero else ".") if gap else x for x, gap in zip(cells.values, blank)]
    cells = replace(cells, values=[coding.pooled(x) if options.pool else x for x in values])
    known = np.array([x in ("0", "1", ".") or bool(shared_codes(x)) for x in cells.values])
    if options.states is not None and plan.codes_are_states and (options.states.labels or not known.all()):
        symbols, stated = state_cells.in_cells(plan, cells, options.states)
        return replace(cells, values=[""] * len(values)), symbols, stated
    if not known.all():
        raise InputError(
            f"{cells.quote(plan, ~known[cells.index])} is not a code for one mark. Write 0 for not seen, 1 for seen, S "
            "for seen at once with the ID's other marks that have S, and '.' for not sampled. To read counts as seen "
            "or not, give pool (--pool)."
        )
    symbols = np.array([{"0": 0, ".": coding.NO_SURVEY}.get(x, 1) for x in cells.values], np.int8)[
        cells.index
    ]
    if options.states is None:
        return cells, symbols, None
    return cells, symbols, state_cells.in_columns(plan, np.maximum(symbols, 0), options.states)


def _ids(plan: Plan, lines: np.ndarray) -> np.ndarray:
    """With no column for them, each line is a row by itself."""
    ids = (lines + 1).astype(str).astype(object)
    for at, column in enumerate(plan.all("id")):
        for line in lines[~column.filled[lines]][:1]:
            raise InputError(
                f"{plan.table.place(line)}, {column.label}: the ID is missing. Rows with one ID are linked, so give "
                f"each an ID; or link none, with {flag('id', 'none')}."
            )
        merged = settle_similar(column.labels, "IDs", plan.options.merge_similar, plan.remarks)
        own = np.array([merged.get(x, x) for x in column.values], object)[column.index[lines]]
        ids = ids + ":" + own if at else own
    if not plan.all("id") and plan.is_open("id"):
        plan.remarks.note(f"No column holds IDs, so no rows were linked. Name one with {flag('id', 'NAME')}.")
    return ids


def _refuse_repeats(table: Table, lines: np.ndarray, ids: np.ndarray, kind: np.ndarray) -> None:
    for at in np.flatnonzero(pd.Series(kind).duplicated())[:1]:
        raise InputError(
            f"The ID {ids[at]!r} has more than one row of one mark: {table.places(lines[kind == kind[at]])}. Write "
            "them as one row, or give them different IDs."
        )


def _sampled(plan: Plan, cells: Cells, symbols: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """[mark, occasion]"""
    sampled = []
    for at, name in enumerate(plan.options.marks):
        own = (shown == 1 << at)[:, None]
        sampled.append((own & (symbols >= 0)).any(axis=0))
        if (stray := own & (symbols < 0) & sampled[-1]).any():
            raise InputError(
                f"{cells.place(plan, stray)}: '.', NA or a blank says that the mark {name} was not sampled, so it must "
                "be in every row of that mark. Write 0 for not seen; if every blank means that, give blank_as_zero "
                "(--blank-as-zero)."
            )
    return np.array(sampled)


def _encounters(
    plan: Plan, cells: Cells, symbols: np.ndarray, lines: np.ndarray, animal: np.ndarray, shown: np.ndarray
) -> np.ndarray:
    """[line, occasion]: those in which the line's mark took part."""
    seen, codes = symbols[lines] > 0, [shared_codes(value) for value in cells.values]
    found = sets.as_encounter(seen * shown[:, None])
    groups = [np.array([n in each for each in codes])[cells.index] for n in {n for x in codes for n in x}]
    coded = any(each.any() for each in groups)
    if not coded and plan.options.both == "together":
        groups = [symbols > 0]
        plan.remarks.note("The marks that an ID has on one occasion were read as seen at once.")
    for group in groups:
        among, unused = group[lines], np.delete(group, lines, axis=0)
        marks = np.zeros((animal.max() + 1, seen.shape[1]), np.uint8)
        np.bitwise_or.at(marks, animal, among * shown[:, None])
        marks = marks[animal] * among
        lone = np.zeros(symbols.shape, bool)
        lone[lines] = (np.bitwise_count(marks) == 1) & ~unused.any(axis=0)  # its partner may be set aside
        if coded and lone.any():
            raise InputError(
                f"{cells.quote(plan, lone)} says that the mark was seen at once with another, but no other row of its "
                "ID has that code on that occasion. Give the other the same code, or write 1."
            )
        found |= sets.as_encounter(marks)
    return found


def _frequencies(
    plan: Plan, lines: np.ndarray, animal: np.ndarray, examples: np.ndarray
) -> dict[str, np.ndarray]:
    columns, table = plan.all("frequency"), plan.table
    if len(columns) > 1:
        raise InputError(
            "With a row for each ID and mark, one column holds the frequencies. Put groups in another."
        )
    freq = (to_counts(table, columns[0].at, signed=True) if columns else np.ones(len(table)))[lines].astype(
        np.int64
    )
    for at in np.flatnonzero(np.abs(freq) != np.abs(freq[examples][animal]))[:1]:
        raise InputError(
            f"The rows of one ID differ in {columns[0].label}: {table.places(lines[animal == animal[at]])}. Give them "
            "all the number of animals that the ID stands for."
        )
    lost = freq < 0
    if removed := plan.one("removed"):
        lost |= to_counts(table, removed.at, signed=True)[lines] != 0
    return {"freq": np.abs(freq[examples]), "lost": sets.gathered(animal, lost)}


def _remark_unseen(
    plan: Plan, lines: np.ndarray, animal: np.ndarray, kinds: np.ndarray, known: np.ndarray
) -> None:
    """A row of zeros says much: that the animal would have been recognised by that mark."""
    seen = np.count_nonzero(kinds, axis=1) > 0
    empty = ~seen & (sets.gathered(animal, seen) & ~known)[animal]
    if not empty.any():
        return
    text = (
        f"{empty.sum():,} rows have no detection ({plan.table.places(lines[empty])}), and were read as marks that are "
        "known to go with their ID, which so matches no other row of that mark. If they only fill the table, "
        "remove them."
    )
    if len(lines) == len(known) * len(plan.options.marks):
        plan.remarks.doubt("links", f"Every ID has a row for every mark, so nothing is left to match. {text}")
    else:
        plan.remarks.note(text)


def _with_states(
    plan: Plan,
    data: Histories,
    labels: tuple[str, ...],
    shown: np.ndarray,
    animal: np.ndarray,
    mark: np.ndarray,
) -> Histories:
    readings = np.zeros((*data.codes.shape, max(2, len(data.marks))), np.int8)
    readings[animal, :, mark] = shown
    for row, at, _ in np.argwhere((readings > 0) & (readings < readings.max(axis=-1, keepdims=True)))[:1]:
        states = [labels[each - 1] for each in np.unique(readings[row, at]) if each]
        raise InputError(
            f"The rows of the ID {data.ids[row]!r} put one animal in the states {listing(states)} on occasion "
            f"{at + 1}. Write one of them, or U for unknown."
        )
    return replace(data, states=labels, _readings=shared_readings(data, readings))
