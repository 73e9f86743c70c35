"""Where and when the stations worked, and where an animal's centre may lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

KILOMETRES = {"m": 1e-3, "km": 1.0}  # in each unit


@dataclass(frozen=True, eq=False)
class Survey:
    """A station or a cell that serves in several sessions comes once for each."""

    sessions: tuple[str, ...]
    units: str
    crs: str  # of the coordinates, if it is known
    names: tuple[str, ...]
    xy: np.ndarray  # [station, 2]
    session: np.ndarray
    covariates: pd.DataFrame
    effort: np.ndarray  # [station, occasion]
    paired: np.ndarray  # the part of the effort during which two cameras worked
    cells: np.ndarray  # [cell, 2]: their centres
    cell_session: np.ndarray
    cell_covariates: pd.DataFrame
    cell_size: float
    outline: np.ndarray  # of the habitat, if it was given as polygons (see `outlines`)

    @property
    def cell_area(self) -> float:
        """In square kilometres."""
        return (self.cell_size * KILOMETRES[self.units]) ** 2

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each session's mask."""
        return np.bincount(self.cell_session, minlength=len(self.sessions)) * self.cell_area

    @cached_property
    def spacing(self) -> float:
        return spacing_of(self.xy, self.session)

    @cached_property
    def buffers(self) -> np.ndarray:
        """How far each session's mask reaches from its stations, where the habitat does not end sooner."""
        found = []
        for session in range(len(self.sessions)):
            cells, stations = self.cells[self.cell_session == session], self.working(session)
            margins = [stations.min(axis=0) - cells.min(axis=0), cells.max(axis=0) - stations.max(axis=0)]
            found.append(min(KDTree(stations).query(cells)[0].max(), np.max(margins) + self.cell_size / 2))
        return np.array(found)

    @cached_property
    def session_covariates(self) -> dict[str, np.ndarray]:
        """Those of the stations that have one value in each of several sessions."""
        table = self.covariates.groupby(self.session)
        steady = [name for name in self.covariates if table[name].nunique(dropna=False).max() == 1]
        first = np.unique(self.session, return_index=True)[1]
        return {name: self.covariates[name].to_numpy()[first] for name in steady if len(first) > 1}

    def working(self, session: int) -> np.ndarray:
        """The places of the stations that had any effort."""
        return self.xy[(self.session == session) & self.effort.any(axis=1)]

    def table(self, session: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """With a column of sessions, where there are several."""
        first = {"session": np.array(self.sessions, object)[session]} if len(self.sessions) > 1 else {}
        return pd.DataFrame(first | columns)


def spacing_of(xy: np.ndarray, session: np.ndarray) -> float:
    """The median distance from a station to its nearest neighbour; 0 if none has one."""
    places = [np.unique(xy[session == each], axis=0) for each in np.unique(session)]
    gaps = [KDTree(each).query(each, 2)[0][:, 1] for each in places if len(each) > 1]
    return float(np.median(np.concatenate(gaps))) if gaps else 0.0


def in_figures(length: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{length:.3g}'):,.12g}"


def rounded(length: float) -> float:
    """To two digits."""
    return float(f"{length:.2g}")
