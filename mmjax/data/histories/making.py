"""Making histories from parts that need no checks: valid codes, or other histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import SEVERAL, Histories, marks_seen
from mmjax.data.histories.marks import sets


def plain_histories(codes: np.ndarray, data_type: str, **fields: Any) -> Histories:
    """Histories from codes that are known to be valid, with defaults for all that is not given."""
    rows, occasions = codes.shape
    defaults = {
        "ids": tuple(map(str, range(1, rows + 1))),
        "known": np.zeros(rows, bool),
        "freq": np.ones(rows, np.int64),
        "lost": np.zeros(rows, bool),
        "surveyed": np.ones(occasions, bool),
        "intervals": np.ones(occasions - 1),
    }
    for name, length in (("covariates", rows), ("occasion_covariates", occasions)):
        if name not in fields:
            fields[name] = pd.DataFrame(index=range(length))
    return Histories(codes=codes.astype(np.int8), data_type=data_type, **{**defaults, **fields})


def several_histories(
    encounters: np.ndarray, held: np.ndarray, marks: Sequence[str], together: Sequence[int], **fields: Any
) -> Histories:
    """The same for three marks or more. Whatever was seen is added to `held` and to `together`."""
    encounters = sets.maximal(np.asarray(encounters, np.uint64))
    held = np.asarray(held, np.uint8) | np.bitwise_or.reduce(sets.union(encounters), axis=1)
    return plain_histories(
        encounters > 0,
        SEVERAL,
        marks=tuple(marks),
        _encounters=encounters,
        _held=np.where(fields.get("known", False), np.uint8(2 ** len(marks) - 1), held),
        _together=sets.joint([*together, *sets.sets_in(encounters)]),
        **fields,
    )


def take_rows(data: Histories, keep: np.ndarray) -> Histories:
    """The rows where `keep` is true, with everything that goes with them."""
    renumbered = np.cumsum(keep) - 1
    return replace(
        data,
        codes=data.codes[keep],
        ids=tuple(label for label, kept in zip(data.ids, keep) if kept),
        known=data.known[keep],
        freq=data.freq[keep],
        lost=data.lost[keep],
        _readings=None if data._readings is None else data._readings[keep],
        _encounters=None if data._encounters is None else data._encounters[keep],
        _held=None if data._held is None else data._held[keep],
        covariates=data.covariates[keep].reset_index(drop=True),
        ruled_out=renumbered[data.ruled_out][keep[data.ruled_out].all(axis=1)],
    )


def with_one_state(data: Histories) -> Histories:
    """Every sighting is in the state "1"."""
    seen = sets.unpacked(marks_seen(data), max(2, len(data.marks)))
    return replace(data, states=("1",), _readings=seen.astype(np.int8))
