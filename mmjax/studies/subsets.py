"""Simulated data as a study of fewer marks would have recorded them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.histories.histories import Histories, marks_held, take_covariates
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.building import encounters_of, marked_histories
from mmjax.data.histories.marks.sampling import sampled_on, settled
from mmjax.data.histories.sides import one_sided
from mmjax.errors import InputError
from mmjax.histories.simulation.simulator import SURVEY


def analysed(data: Any, sides: str) -> Any:
    """`sides` is "both" for all the marks; or else names one, or several, as in "left+fluke"."""
    if sides == "both":
        return data
    if sides == "combined":
        raise InputError('"combined" is for two sides. With more marks, name some, as in "left+fluke".')
    if "+" not in str(sides):
        return one_sided(data, sides)
    chosen = sorted({sets.mark_number(name, data.marks, "sides") for name in sides.split("+")})
    return _with_marks(data, chosen) if len(chosen) > 1 else one_sided(data, data.marks[chosen[0]])


def _with_marks(data: Histories, chosen: list[int]) -> Histories:
    """Two marks or more. A row falls apart if only encounters with the other marks held it together."""
    count = len(data.marks)
    fewer = sets.packed(
        sets.unpacked(np.arange(2**count, dtype=np.uint8), count)[:, chosen]
    )  # each set, of those
    old, encounters = encounters_of(data), np.zeros(data.codes.shape, np.uint64)
    for marks in sets.sets_in(old):
        encounters |= sets.holds(old, marks) * sets.as_encounter(fewer[marks])
    held = marks_held(data)
    by_encounters = (sets.reach(old, count) == held[:, None]).any(axis=1) & ~data.known
    parts = np.where(by_encounters[:, None], sets.reach(encounters, len(chosen)), fewer[held][:, None])
    alone, seen = 1 << np.arange(len(chosen)), np.bitwise_or.reduce(sets.union(encounters), axis=1)
    rows, lowest = np.nonzero((parts & (2 * alone - 1) == alone) & (parts & seen[:, None] > 0))
    parts, own = parts[rows, lowest], np.zeros((len(rows), data.occasions), np.uint64)
    for marks in sets.sets_in(encounters):
        own |= (encounters[rows] & sets.as_encounter(marks)) * (parts & marks > 0)[:, None]
    fields = {name: getattr(data, name) for name in SURVEY} | {"covariates": take_covariates(data, rows)}
    if data._readings is not None:
        fields["_readings"] = (
            data._readings[rows][..., chosen] * sets.unpacked(parts, len(chosen))[:, None, :]
        )
    names = [data.marks[at] for at in chosen]
    found = marked_histories(own, parts, names, known=data.known[rows], **fields)
    together = sets.joint(fewer[list(data._together)])
    if len(chosen) == 2:
        found = replace(found, data_type="sometimes" if together else "never")
    else:
        found = replace(found, _together=sets.joint([*together, *found._together]))
    return settled(found, sampled_on(data)[chosen])
