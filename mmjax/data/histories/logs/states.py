"""The state that each side of an animal showed on an occasion, from the rows of a log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories
from mmjax.data.histories.logs.pairing import Photographs
from mmjax.data.histories.making import with_one_state
from mmjax.data.histories.marks.building import shared_readings
from mmjax.data.roles.plan import Plan
from mmjax.data.state_labels import MOST_STATES, as_label, number_states
from mmjax.errors import listing


def with_states(
    plan: Plan, data: Histories, rows: np.ndarray, taken: Photographs, shown: np.ndarray
) -> Histories:
    """`rows` are those of the log from which the photographs were taken, and `shown` their sets of marks."""
    column, options = plan.one("state"), plan.options.states
    if options is None:
        return data
    if column is None:
        return with_one_state(data)
    index, used = pd.factorize(np.array([as_label(x) for x in column.values], object)[column.index[rows]])
    labels, numbers = number_states(
        used.tolist(),
        np.bincount(index),
        lambda at: f"{plan.table.place(rows[np.argmax(index == at)])}, {column.label}",
        options,
        plan.remarks,
    )
    state, readings = numbers[index], np.zeros((*data.codes.shape, max(2, len(data.marks))), np.int8)
    for side in range(readings.shape[-1]):
        shows = shown >> side & 1 > 0
        np.maximum.at(readings[..., side], (taken.animal[shows], taken.occasion[shows]), state[shows])
    highest, lowest = readings.max(axis=-1), np.full(data.codes.shape, MOST_STATES, np.int8)
    np.minimum.at(lowest, (taken.animal[state > 0], taken.occasion[state > 0]), state[state > 0])
    readings = shared_readings(data, readings)
    if (conflict := lowest < highest).any():
        readings[conflict] = 0
        _doubt_conflicts(plan, data, conflict, rows[conflict[taken.animal, taken.occasion]])
    return replace(data, states=labels, _readings=readings)


def _doubt_conflicts(plan: Plan, data: Histories, conflict: np.ndarray, rows: np.ndarray) -> None:
    plan.remarks.aside["whose state conflicts, which alone was not used"] = plan.table.spans(rows)
    places = listing((f"{data.ids[row]} (occasion {at + 1})" for row, at in np.argwhere(conflict)), 20)
    plan.remarks.doubt(
        "states",
        f"{conflict.any(axis=1).sum():,} animals were seen in two states on one occasion, where their state was read "
        f"as unknown: {places}. Correct their rows, leave the doubtful cells blank, or choose shorter occasions.",
    )
