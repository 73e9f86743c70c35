"""A log with a column of IDs for each mark. The IDs on a line are of one animal, so an animal is a connected set."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.histories.logs.ids import list_separator, nameless_labels
from mmjax.data.histories.marks import sets
from mmjax.data.remarks import Remarks
from mmjax.data.roles.column import Column
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import settle_similar
from mmjax.errors import InputError, listing


class Catalogues(NamedTuple):
    rows: np.ndarray  # the lines that hold an ID of a mark; the rest have an entry for each of these
    shown: np.ndarray
    ids: np.ndarray  # the label of the line's animal
    held: np.ndarray  # all the marks of that animal
    own: np.ndarray  # [line, mark]: the IDs as they were read, or ""


def read_catalogues(plan: Plan) -> Catalogues:
    names, columns = plan.options.marks, [*plan.of_marks.values(), *plan.all("id of animal")]
    if plan.options.log.id_separator or plan.options.log.side_labels:
        raise InputError(
            "With a column of IDs for each mark, a line is one animal, so id_separator and side_labels do not apply. "
            "Leave them out."
        )
    nameless = nameless_labels(plan, list(dict.fromkeys(x for column in columns for x in column.values)))
    cells = np.stack([_labels(plan, column, nameless) for column in columns], axis=1)
    shown = sets.packed(cells[:, : len(names)] != "")
    for column in (column for at, column in enumerate(columns[: len(names)]) if (cells[:, at] == "").all()):
        raise InputError(f"The column {column.label!r} holds no ID. Leave its mark out of marks (--marks).")
    words = [
        label for label in nameless if any(map(str.isalpha, label)) and label.lower() not in ("na", "nan")
    ]
    if words:
        plan.remarks.note(
            f"{listing(map(repr, sorted(words)))} were read as no ID. If one is an ID, say so in "
            "identified (--identified)."
        )
    plan.remarks.set_aside(plan.table, np.flatnonzero(shown == 0), f"with no ID of {listing(names)}")
    rows = np.flatnonzero(shown)
    animal = _connected(plan, columns, rows, cells[rows])
    whole = np.full((animal.max() + 1, len(columns)), "", object)
    lines, places = np.nonzero(cells[rows] != "")
    whole[animal[lines], places] = cells[rows[lines], places]
    ids = np.array([row_label(each, names) for each in whole], object)
    held = sets.gathered(animal, shown[rows])
    return Catalogues(rows, shown[rows], ids[animal], held[animal], cells[rows, : len(names)])


def row_label(ids: np.ndarray, names: tuple[str, ...]) -> str:
    """Such as left:L3+fluke:F7, from each mark's ID or "". Any further ID is the animal's own, and comes first."""
    prefixes = [f"{name}:" * (len(names) > 1) for name in names]
    return "+".join(
        [*filter(None, ids[len(names) :]), *(x + label for x, label in zip(prefixes, ids) if label)]
    )


def _labels(plan: Plan, column: Column, nameless: set[str]) -> np.ndarray:
    labels = [label for label in column.values if label not in nameless]
    guessing = plan.options.log.id_separator is None
    if guessing and (separator := list_separator(replace(plan, remarks=Remarks()), labels)):
        at = next(at for at, label in enumerate(column.values) if separator in label and label in labels)
        raise InputError(
            f"{plan.table.place(int(np.argmax(column.index == at)))}, {column.label}: {column.values[at]!r} looks "
            'like several IDs. Give each animal its own line; or, if it is one ID, give --id-separator "".'
        )
    if guessing:
        list_separator(plan, labels)  # for its doubts
    merged = settle_similar(labels, f"IDs in {column.label}", plan.options.merge_similar, plan.remarks)
    return np.array(["" if x in nameless else merged.get(x, x) for x in column.values], object)[column.index]


def _connected(plan: Plan, columns: list[Column], rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each line's animal. The graph has a node for each line, and then one for each column and ID."""
    from scipy.sparse import coo_array, csgraph

    lines, places = np.nonzero(cells != "")
    node = pd.factorize(pd.factorize(cells[lines, places])[0] * len(columns) + places)[0]
    first, size = np.unique(node, return_index=True)[1], len(rows) + node.max() + 1
    graph = coo_array((np.ones(len(node)), (lines, len(rows) + node)), (size, size)).tocsr()
    animal = csgraph.connected_components(graph, directed=False)[1]
    place = np.append(np.full(len(rows), -1), places[first])
    twice = (
        pd.Series(animal[len(rows) :].astype(np.int64) * len(columns) + places[first]).duplicated().to_numpy()
    )
    for start in len(rows) + np.flatnonzero(twice)[:1]:
        order, before = csgraph.breadth_first_order(graph, start, directed=False)
        others = order[1:]
        path = [others[place[others] == place[start]][0]]
        while path[-1] != start:
            path.append(before[path[-1]])
        a, *between, b = (cells[lines[at], places[at]] for at in first[np.array(path[::2]) - len(rows)])
        raise InputError(
            f"{a!r} and {b!r} are two IDs in the column {columns[place[start]].label!r}, but are linked as one animal, "
            f"through {listing(map(repr, between))}: {plan.table.places(rows[path[1::2]])}. Correct an ID. If one "
            "means that the animal was not identified, say so in unidentified (--unidentified)."
        )
    return animal[: len(rows)]
