"""Encounters of any number of marks to histories, and back. One mark or two make ordinary codes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.codes import APART, TOGETHER
from mmjax.data.histories.histories import Histories
from mmjax.data.histories.making import plain_histories, several_histories
from mmjax.data.histories.marks import sets


def marked_histories(
    encounters: np.ndarray, held: np.ndarray, marks: Sequence[str], **fields: Any
) -> Histories:
    """The data type of ordinary codes is still to be settled."""
    if len(marks) > 2:
        return several_histories(encounters, held, marks, (), **fields)
    seen = sets.union(encounters)
    unseen = held != np.bitwise_or.reduce(seen, axis=1)
    fields["known"] = fields.get("known", False) | unseen & (held == APART)
    codes = np.where(sets.holds(encounters, APART), TOGETHER, seen)
    return plain_histories(codes, "", marks=tuple(marks), **fields)


def encounters_of(data: Histories) -> np.ndarray:
    if data._encounters is not None:
        return data._encounters
    return np.append(sets.singly(np.arange(TOGETHER)), sets.as_encounter(APART))[data.codes]


def shared_readings(data: Histories, readings: np.ndarray) -> np.ndarray:
    """[row, occasion, mark]. Marks that were seen at once show the state that any of them showed."""
    encounters = encounters_of(data)
    rows, at = np.nonzero(encounters)
    count, readings = readings.shape[-1], readings.copy()
    tied = sets.unpacked(sets.reach(encounters[rows, at, None], count), count)
    readings[rows, at] = (tied * readings[rows, at, None]).max(axis=-1, initial=0)
    return readings


def refreshed(data: Histories) -> Histories:
    """After rows were flagged or occasions dropped: a known row holds all marks, and only sets that occur can occur."""
    if data._encounters is None or data._held is None:
        return data
    held = np.where(data.known, np.uint8(2 ** len(data.marks) - 1), data._held)
    return replace(data, _held=held, _together=sets.joint(sets.sets_in(data._encounters)))
