"""Histories that were read with no states, for a model that needs them."""

import warnings
from dataclasses import replace

import numpy as np

from mmjax.data.cells.codes import LEFT
from mmjax.data.cells.names import LIKELY, hint
from mmjax.data.cells.table import key, stem
from mmjax.data.histories.histories import Histories
from mmjax.data.histories.logs.occasions import WAS_CUT
from mmjax.data.histories.making import with_one_state
from mmjax.data.histories.review import READ_AS_MARKS
from mmjax.data.remarks import flag
from mmjax.errors import DataNotice, InputError, listing

# Words of the notices that hold only while the digits are marks.
_OF_MARKS = (READ_AS_MARKS, "Code 4 occurs and code 3 does not", "that are linked without a code 4")


def as_states(data: Histories) -> Histories:
    """Digits that were read as marks, while that is in doubt, become states. Any other data have one state."""
    if data.states:
        return data
    doubted = any(READ_AS_MARKS in doubt for doubt in data.doubts)
    if doubted and data.codes.max() > LEFT and not len(data.ruled_out):
        return _from_digits(data)
    _refuse_unread(data)
    return with_one_state(data)


def _from_digits(data: Histories) -> Histories:
    digits = np.unique(data.codes[data.codes > 0])
    readings = np.zeros((*data.codes.shape, 2), np.int8)
    readings[..., 0] = np.searchsorted(digits, data.codes, "right")
    notice = (
        f"The codes {listing(digits)} were read as states, and not as marks. To say so, read the data with "
        "states=True; if they are marks, give data_type."
    )
    warnings.warn(notice, DataNotice, stacklevel=3)
    kept = [each for each in data.notices if not any(words in each for words in _OF_MARKS)]
    return replace(
        data,
        codes=(data.codes > 0).astype(np.int8),
        data_type="single",
        known=np.zeros_like(data.known),
        states=tuple(map(str, digits)),
        _readings=readings,
        notices=(*kept, notice),
        doubts=tuple(each for each in data.doubts if each in kept),
    )


def _refuse_unread(data: Histories) -> None:
    idle = [name for name, role in data.columns.items() if role in ("unused", "covariate")]
    if any(notice.startswith(WAS_CUT) for notice in data.notices):
        found = sorted((x for x in idle if hint(x, "state") >= LIKELY), key=lambda x: -hint(x, "state"))[:1]
    else:
        found = [name for name in idle if stem(name) != name and key(stem(name)) == "state"]
    if found:
        span = found[0] + f":{found[-1]}" * (len(found) > 1)
        raise InputError(
            f"These data were read with no states, but {span!r} looks as if it holds them. Read them again with "
            f"columns={{'state': {span!r}}} ({flag('state', span)}); or, for a single state, with states=True and "
            "columns={'state': None}."
        )
