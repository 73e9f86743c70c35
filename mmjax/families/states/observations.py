"""The states in the data, as the observations of a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmjax.data.histories.histories import Histories, marks_seen, place
from mmjax.data.histories.marks import sets
from mmjax.errors import InputError, listing


def relabelled(data: Histories, observations: Sequence[str], remedy: str) -> Histories:
    """With these labels, in this order. Any other that occurs is an error, which ends in `remedy`."""
    assert data._readings is not None
    if data.states == tuple(observations):
        return data
    exact = {label: at for at, label in enumerate(observations, 1)}
    folded = {label.casefold(): at for label, at in exact.items()}
    numbers = np.array([0, *(exact.get(x) or folded.get(x.casefold(), -1) for x in data.states)], np.int8)
    readings = numbers[data._readings]
    for row, occasion, side in np.argwhere(readings < 0)[:1]:
        label = data.states[data._readings[row, occasion, side] - 1]
        raise InputError(f"{place(data, row)}, occasion {occasion + 1}: {label!r} {remedy}")
    return replace(data, states=tuple(observations), _readings=readings)


def as_template(data: Histories, observations: Sequence[str], vague: bool) -> Histories:
    """A survey's template, in which such observations are made. If `vague`, some sightings have none."""
    if not observations:
        return data
    readings = sets.unpacked(marks_seen(data), max(len(data.marks), 2)).astype(np.int8) * (not vague)
    return replace(data, states=tuple(observations), _readings=readings, _template=True)


def not_among(observations: Sequence[str]) -> str:
    return (
        f"is not among the model's observations ({listing(observations, 20)}). Add it, or correct the data."
    )
