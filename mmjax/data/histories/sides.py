"""Two-mark data as a study of one mark would have recorded them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.codes import APART, LEFT, RIGHT
from mmjax.data.histories.histories import last_occasion, take_rows
from mmjax.data.histories.read import as_histories
from mmjax.errors import InputError


def one_sided(data: Any, side: str = "left") -> Any:
    """The one-mark histories, or detections, of the "left" or the "right" side. Rows without that side drop out."""
    if side not in ("left", "right"):
        raise InputError(f"side must be 'left' or 'right', not {side!r}.")
    if hasattr(data, "_one_side"):
        return data._one_side(side)
    data = as_histories(data)
    seen = (data.codes == (LEFT if side == "left" else RIGHT)) | (data.codes >= APART)
    keep = seen.max(axis=1)
    if not keep.any():
        raise InputError(f"No history has a {side} side. Use the other side.")
    single = replace(data, codes=seen.astype("int8"), data_type="single", ruled_out=data.ruled_out[:0])
    if data._readings is not None:
        readings = np.zeros_like(data._readings)
        readings[..., 0] = data._readings[..., int(side == "right")]
        single = replace(single, _readings=readings)
    if (data.lost & keep & (last_occasion(single) != last_occasion(data))).any():
        raise InputError(
            f"An animal was lost on a capture that did not show its {side} side. Use both sides."
        )
    notice = f"Only the {side} side is used: {(~keep).sum()} histories without it were left out."
    return replace(take_rows(single, keep), notices=(*data.notices, notice))
