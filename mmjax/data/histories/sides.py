"""Data of two marks or more as a study of one mark would have recorded them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.histories.histories import last_occasion, marks_seen
from mmjax.data.histories.making import take_rows
from mmjax.data.histories.marks.sampling import settled
from mmjax.data.histories.marks.sets import SIDES, mark_number
from mmjax.data.histories.read import as_histories
from mmjax.errors import InputError


def one_sided(data: Any, side: str = "left") -> Any:
    """The one-mark histories, or detections, of the "left" or the "right" side, or of a named mark.

    Rows without it drop out. Occasions on which it was not sampled have no survey.
    """
    marks = getattr(data, "marks", ())
    if not marks and side not in SIDES:
        raise InputError(f"side must be 'left' or 'right', not {side!r}.")
    if hasattr(data, "_one_side"):
        return data._one_side(side)
    data = as_histories(data)
    sided = side in SIDES and side not in marks and len(marks) in (0, 2)
    at = SIDES.index(side) if sided else mark_number(side, marks, "side")
    what = f"{marks[at]} mark" if marks else f"{side} side"
    seen = marks_seen(data) >> at & 1 > 0
    keep = seen.max(axis=1)
    if not keep.any():
        raise InputError(f"No history has a {what}. Use {'another mark' if marks else 'the other side'}.")
    single = replace(data, codes=seen.astype("int8"), data_type="single", ruled_out=data.ruled_out[:0])
    single = replace(single, marks=marks[at : at + 1], _encounters=None, _held=None, _together=())
    if data.sampled is not None:
        single = settled(single, data.sampled[[at]])
    if data._readings is not None:
        readings = np.zeros_like(data._readings[..., :2])
        readings[..., 0] = data._readings[..., at]
        single = replace(single, _readings=readings)
    if (data.lost & keep & (last_occasion(single) != last_occasion(data))).any():
        every = "all the marks" if marks else "both sides"
        raise InputError(f"An animal was lost on a capture that did not show its {what}. Use {every}.")
    notice = f"Only the {what} is used: {(~keep).sum()} histories without it were left out."
    return replace(take_rows(single, keep), notices=(*data.notices, notice))
