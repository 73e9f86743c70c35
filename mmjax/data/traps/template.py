"""Detections that have the shape of a survey but no content, from which data are simulated."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import LEFT, MOST_OCCASIONS
from mmjax.data.covariates import occasion_frame
from mmjax.data.histories.histories import take_covariates
from mmjax.data.histories.template import history_template
from mmjax.data.remarks import Remarks
from mmjax.data.traps.columns import within
from mmjax.data.traps.detections import Detections, plain_detections
from mmjax.data.traps.land.areas import read_area
from mmjax.data.traps.land.mask import check_length, choose_sizes, make_mask
from mmjax.data.traps.stations import MOST_STATIONS, open_stations, posts_of, read_stations, survey_of
from mmjax.data.traps.timing.effort import read_operation
from mmjax.data.traps.timing.schedule import planned_effort
from mmjax.errors import InputError, whole_number

_DETECTIONS = 8  # of an animal, that the cells are fine enough for


def grid_of(count: int, spacing: float) -> pd.DataFrame:
    """As nearly square as it can be, filled row by row."""
    y, x = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    return pd.DataFrame({"trap": np.arange(count) + 1, "x": x * spacing, "y": y * spacing})


def detection_template(
    sigmas: tuple[float, float] | None,
    flanks: bool,
    occasions: Any = None,
    traps: Any = None,
    spacing: Any = None,
    cameras: Any = None,
    mask: Any = None,
    units: str | None = None,
    buffer: Any = None,
    cell_size: Any = None,
    groups: Mapping[str, Any] | None = None,
    occasion_covariates: Any = None,
) -> tuple[Detections, np.ndarray]:
    """With the share of each group. `sigmas` are the least and the most true value, as of a half-normal."""
    occasions = whole_number("occasions", occasions, 1, MOST_OCCASIONS)
    spacing = check_length("spacing", spacing)
    buffer, size, remarks = check_length("buffer", buffer), check_length("cell_size", cell_size), Remarks()
    if isinstance(traps, Number) != (spacing is not None) or traps is None:
        raise InputError(
            "Give the stations' table as traps (--traps FILE); or their number, and their spacing (--spacing)."
        )
    if spacing:
        traps, units = grid_of(whole_number("traps", traps, 2, MOST_STATIONS), spacing), units or "m"
    with within("the stations"):
        stations = read_stations(open_stations(traps, None, None, None, remarks), (), units, None, remarks)
    posts = posts_of(stations, ["1"])
    effort = planned_effort(
        posts, stations, read_operation(stations, cameras, None, None, remarks), occasions
    )
    survey = survey_of(stations, posts, *effort)
    with within("the mask"):
        area = None if mask is None else read_area(mask, stations.frame, stations.xy, size)
    if (area is None or not len(area.cells)) and not (buffer and size):
        if sigmas is None:
            raise InputError("The mask follows the true sigma. Set sigma, or give buffer and cell_size.")
        buffer = buffer or choose_sizes(survey, sigmas[1], 0.0, _DETECTIONS)[0]
        size = size or choose_sizes(survey, sigmas[0], 0.0, _DETECTIONS)[1]
    survey = replace(survey, **make_mask(survey, area, buffer, size)._asdict())
    plain, shares = history_template("single", 2, groups=groups)
    rows = np.arange(len(plain.ids) // 2)  # one whole animal of each group
    trap, occasion = (np.full(len(rows), at) for at in np.argwhere(survey.effort > 0)[0])
    fields: dict[str, Any] = {
        "covariates": take_covariates(plain, 2 * rows),
        "known": np.ones(len(rows), bool),
    }
    fields |= {"groups": plain.groups, "_groups_chosen": True}
    if occasion_covariates is not None:
        fields["occasion_covariates"] = occasion_frame(occasion_covariates, occasions)
    data = plain_detections(survey, flanks, rows, trap, occasion, np.full(len(rows), LEFT), **fields)
    return data, shares[::2] / shares[::2].sum()
