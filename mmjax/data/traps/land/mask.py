"""The mask: the cells in which an activity centre may lie."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from mmjax.data.covariates import to_frame
from mmjax.data.traps.land.areas import Area
from mmjax.data.traps.land.outlines import inside
from mmjax.data.traps.survey import Survey, rounded
from mmjax.errors import InputError, listing

MOST_CELLS = 400_000
_BUFFER = 4.0  # sigmas, at which a half-normal has fallen to a three-thousandth
_CELL = 0.6  # sigmas
_USUAL_CELLS = 20_000  # past which the cells of a session are made larger, up to one sigma


class Mask(NamedTuple):
    """The fields of a `Survey` that bear these names."""

    cells: np.ndarray
    cell_session: np.ndarray
    cell_covariates: pd.DataFrame
    cell_size: float
    outline: np.ndarray


def check_length(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(
            f"{name} must be a positive distance, in the unit of the coordinates, not {value!r}."
        )
    return None if value is None else float(value)


def coarsest(sigma: float, detections: float) -> float:
    """The largest cell that serves.

    An animal's centre is known to sigma / sqrt(its detections), and a sum over cells of twice that is good to 1%.
    """
    return sigma * min(1.0, 2.2 / np.sqrt(detections))


def choose_sizes(survey: Survey, sigma: float, error: float, detections: float) -> tuple[float, float]:
    """The buffer and the cell size, for a half-normal's sigma whose log has this standard error."""
    buffer = _BUFFER * sigma * np.exp(np.clip(2 * error, 0.15, 0.5))
    size = min(_CELL * sigma, 0.8 * coarsest(sigma, detections))
    stations = [survey.working(each) for each in range(len(survey.sessions))]
    area = max(min((np.ptp(xy, axis=0) + 2 * buffer).prod(), len(xy) * np.pi * buffer**2) for xy in stations)
    return rounded(buffer), rounded(max(size, min(np.sqrt(area / _USUAL_CELLS), sigma)))


def around(stations: np.ndarray, buffer: float, size: float) -> np.ndarray:
    """The cells of a lattice through the origin that lie within the buffer."""
    reach = int(np.ceil(buffer / size)) + 1
    if (2 * reach) ** 2 > 1.5 * MOST_CELLS:
        raise _too_many()
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    corners = np.floor(stations / size).astype(np.int64)
    low = corners.min(axis=0) - reach
    height, found = int(np.ptp(corners[:, 1])) + 2 * reach + 1, np.zeros(0, np.int64)
    numbers = np.unique((corners - low) @ (height, 1))
    for some in np.array_split(numbers, len(numbers) * len(steps) // 2_000_000 + 1):
        found = np.union1d(found, some[:, None] + steps @ (height, 1))
        if len(found) > 2 * MOST_CELLS:
            raise _too_many()
    cells = (np.column_stack(np.divmod(found, height)) + low + 0.5) * size
    return cells[KDTree(stations).query(cells)[0] <= buffer]


def _too_many() -> InputError:
    return InputError(
        f"The mask would have over {MOST_CELLS:,} cells, which is the limit. Check the units, or give a larger "
        "cell_size (--cell-size) or a smaller buffer (--buffer)."
    )


def make_mask(survey: Survey, area: Area | None, buffer: float | None, size: float | None) -> Mask:
    """Unless the area is cells, both the buffer and the size are needed."""
    area, chosen = area or Area(), []
    for session, label in enumerate(survey.sessions):
        stations = survey.working(session)
        if len(area.cells):
            keep = np.ones(len(area.cells), bool) if area.session is None else area.session == label
            keep &= KDTree(stations).query(area.cells)[0] <= (buffer or np.inf)
            chosen.append(np.flatnonzero(keep))
            cells = area.cells[keep]
        else:
            assert buffer and size
            cells = around(stations, buffer, size)
            cells = cells[inside(area.outline, cells)] if len(area.outline) else cells
            chosen.append(cells)
        _check_near(survey, session, cells, area, area.cell_size or size or 0.0)
    owner, rows = np.repeat(np.arange(len(chosen)), list(map(len, chosen))), np.concatenate(chosen)
    if len(rows) > MOST_CELLS:
        raise _too_many()
    if not len(area.cells):
        return Mask(rows, owner, to_frame({}, len(rows)), size or 0.0, area.outline)
    covariates = to_frame({name: values[rows] for name, values in area.covariates.items()}, len(rows))
    return Mask(area.cells[rows], owner, covariates, area.cell_size, area.outline)


def _check_near(survey: Survey, session: int, cells: np.ndarray, area: Area, size: float) -> None:
    stations = survey.working(session)
    if len(cells) and np.median(KDTree(cells).query(stations)[0]) <= max(2 * size, survey.spacing):
        return
    if not len(area.points):
        raise InputError(
            "The mask has no cell near the stations. Give a larger buffer (--buffer), or smaller cells."
        )
    low, high, middle = area.points.min(axis=0), area.points.max(axis=0), np.median(stations, axis=0)
    slips = {"x and y seem to be swapped in one of them": [middle[::-1]]}
    slips["one seems to be in metres and the other in kilometres"] = [middle * 1e3, middle / 1e3]
    causes = [text for text, tries in slips.items() if ((low <= tries) & (tries <= high)).all(axis=1).any()]
    raise InputError(
        "The habitat does not hold the "
        f"stations{f' of session {survey.sessions[session]}' * (len(survey.sessions) > 1)}: they lie around "
        f"({listing(f'{x:.7g}' for x in middle)}), and it spans x {low[0]:.7g} to {high[0]:.7g}, y {low[1]:.7g} "
        f"to {high[1]:.7g}{f'; {causes[0]}' if causes else ''}. Check for swapped coordinates, and give both in "
        "one system of coordinates."
    )
