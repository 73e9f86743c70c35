"""Detections at stations, after every check."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.account import describe_data
from mmjax.data.cells.codes import LEFT, RIGHT, TOGETHER
from mmjax.data.histories.histories import Histories, last_occasion
from mmjax.data.histories.making import plain_histories, take_rows
from mmjax.data.traps.survey import Survey, in_figures
from mmjax.errors import InputError, listing


@dataclass(frozen=True, eq=False, repr=False)
class Detections:
    """Detections at stations, as `read_detections` returns them.

    Attributes:
        histories: The same animals without their places: IDs, flags, covariates and ruled-out pairs. An animal
            has a row for each session in which it was seen.
        animal: For each detection, its row in `histories`,
        trap: its row in `traps`,
        occasion: its occasion, counted from 0,
        side: and 1 for the left flank or the only mark, 2 for the right, or 4 for both at once, which one
            side's data keep too.
        notices: What was assumed or set aside while reading.
        columns: The role that each column of the log was given.
        doubts: The notices that say where another reading would give other data. A fit repeats them.
        set_aside: For each reason, all the lines or rows of the log that were not used.
    """

    histories: Histories
    animal: np.ndarray
    trap: np.ndarray
    occasion: np.ndarray
    side: np.ndarray
    _survey: Survey
    notices: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    set_aside: Mapping[str, str] = field(default_factory=dict)

    @property
    def ids(self) -> tuple[str, ...]:
        """The label of each row of `histories`."""
        return self.histories.ids

    @property
    def covariates(self) -> pd.DataFrame:
        """Individual covariates, for each row of `histories`."""
        return self.histories.covariates

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        """One row an occasion."""
        return self.histories.occasion_covariates

    @property
    def groups(self) -> tuple[str, ...]:
        """The covariates that split the population into groups."""
        return self.histories.groups

    @property
    def traps(self) -> pd.DataFrame:
        """The stations as a table that `read_detections` reads back: places, covariates, and effort by occasion."""
        survey = self._survey
        columns = {"trap": np.array(survey.names, object), "x": survey.xy[:, 0], "y": survey.xy[:, 1]}
        if np.isin(self._cameras[survey.effort > 0], (1, 2)).all():
            cameras = np.where(survey.effort > 0, self._cameras, 0)
            steady = ((cameras == cameras.max(axis=1, keepdims=True)) | (cameras == 0)).all()
            columns |= (
                {"cameras": np.maximum(cameras.max(axis=1), 1)} if steady and survey.paired.any() else {}
            )
        columns |= {str(name): values.to_numpy() for name, values in survey.covariates.items()}
        return survey.table(survey.session, columns | _by_occasion(survey.effort))

    @property
    def cameras(self) -> pd.DataFrame:
        """The working cameras of each station on each occasion; between 1 and 2 where one of two failed within it."""
        survey = self._survey
        return survey.table(
            survey.session, {"trap": np.array(survey.names, object)} | _by_occasion(self._cameras)
        )

    @property
    def mask(self) -> pd.DataFrame:
        """The centres of the cells in which an animal's activity centre may lie, with their covariates."""
        survey = self._survey
        columns = {str(name): values.to_numpy() for name, values in survey.cell_covariates.items()}
        return survey.table(survey.cell_session, {"x": survey.cells[:, 0], "y": survey.cells[:, 1]} | columns)

    @property
    def _cameras(self) -> np.ndarray:
        effort = self._survey.effort
        return np.divide(effort + self._survey.paired, effort, out=np.zeros(effort.shape), where=effort > 0)

    @property
    def _varying(self) -> list[str]:
        """The covariates that are neither of animals nor of occasions."""
        return [*self._survey.covariates, *self._survey.cell_covariates]

    def overview(self) -> dict[str, Any]:
        """The `data` entry of JSON output."""
        survey = self._survey
        return self.histories.overview() | {
            "traps": len(set(survey.names)),
            "sessions": len(survey.sessions),
            "effort": float(survey.effort.sum()),
            "cells": len(survey.cells),
            "area": float(survey.areas.mean()),
            "units": survey.units,
        }

    def describe(self) -> str:
        """What the data hold, in a few sentences."""
        survey, found, histories = self._survey, self.overview(), self.histories
        flanks = " ({left:,} left, {right:,} right, {linked:,} linked)".format(**found)
        pairs = len({survey.names[at] for at in np.flatnonzero(survey.paired.any(axis=1))})
        lists = {
            "Groups": [f"{name} ({histories._tally(name)})" for name in self.groups],
            "Other individual covariates": [name for name in self.covariates if name not in self.groups],
            "Covariates of the stations": list(survey.covariates),
            "Covariates of the mask": list(survey.cell_covariates),
        }
        several = len(survey.sessions) > 1
        return (
            f"{len(self.ids):,} histories{flanks * (histories.data_type != 'single')} at {found['traps']:,} "
            f"stations{f' ({pairs:,} with two cameras)' * bool(pairs)}, over "
            f"{f'{len(survey.sessions)} sessions of ' * several}{histories.occasions} occasions, with an effort "
            f"of {found['effort']:,.6g}. The stations are {in_figures(survey.spacing)} {survey.units} apart. "
            f"The mask{' of a session' * several} has {len(survey.cells) // len(survey.sessions):,} cells of "
            f"{in_figures(survey.cell_size)} {survey.units}, and covers {found['area']:,.5g} km²."
        ) + "".join(f" {title}: {listing(names)}." for title, names in lists.items() if names)

    def to_frame(self) -> pd.DataFrame:
        """The detections as a log that `read_detections` reads back, given `traps`."""
        survey, histories, animal = self._survey, self.histories, self.animal
        columns = {"animal": np.array(self.ids, object)[animal], "occasion": self.occasion + 1}
        columns["trap"] = np.array(survey.names, object)[self.trap]
        if histories.data_type != "single" or (self.side != LEFT).any():
            columns["side"] = np.array(["", "L", "R", "", "B"], object)[self.side]
        if histories.known.any():
            columns["known"] = histories.known[animal].astype(int)
        if histories.lost.any():
            columns["lost"] = (
                histories.lost[animal] & (last_occasion(histories)[animal] == self.occasion)
            ) * 1
        for name, values in self.covariates.items():
            columns[str(name)] = values.to_numpy(int if values.dtype == bool else None)[animal]
        return survey.table(survey.session[self.trap], columns)

    def _difference(self, other: "Detections") -> str:
        """The first field in which a likelihood would see other data, or ""."""
        pairs = {
            name: (getattr(self, name), getattr(other, name))
            for name in ("animal", "trap", "occasion", "side")
        }
        for name in ("xy", "effort", "paired", "cells", "cell_session", "cell_area"):
            pairs[_WORDS[name]] = getattr(self._survey, name), getattr(other._survey, name)
        different = (name for name, pair in pairs.items() if not np.array_equal(*pair))
        return self.histories._difference(other.histories) or next(different, "")

    def _one_side(self, side: str) -> "Detections":
        used = self.side != (RIGHT if side == "left" else LEFT)
        if not used.any():
            raise InputError(f"No history has a {side} side. Use the other side.")
        keep = np.bincount(self.animal[used], minlength=len(self.ids)) > 0
        animal, old = (keep.cumsum() - 1)[self.animal[used]], take_rows(self.histories, keep)
        codes = codes_of(animal, self.occasion[used], LEFT, old.codes.shape)
        single = replace(old, codes=codes, data_type="single", ruled_out=old.ruled_out[:0])
        if (old.lost & (last_occasion(single) != last_occasion(old))).any():
            raise InputError(
                f"An animal was lost on a capture that did not show its {side} side. Use both sides."
            )
        notice = f"Only the {side} side is used: {(~keep).sum()} histories without it were left out."
        kept = {
            "trap": self.trap[used],
            "occasion": self.occasion[used],
            "side": np.where(self.side[used] == TOGETHER, TOGETHER, LEFT).astype(np.int8),
        }
        return replace(self, histories=single, animal=animal, **kept, notices=(*self.notices, notice))

    def __repr__(self) -> str:
        return "\n".join([describe_data(self), *(f"Notice: {notice}" for notice in self.notices)])


_WORDS = {"xy": "the stations", "effort": "effort", "paired": "cameras", "cells": "the mask"}
_WORDS |= {"cell_session": "the masks of the sessions", "cell_area": "the area of a cell"}


def _by_occasion(values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"occ{at + 1}": column for at, column in enumerate(values.T)}


def session_of_rows(data: Detections) -> np.ndarray:
    found = np.zeros(len(data.ids), int)
    found[data.animal] = data._survey.session[data.trap]
    return found


def codes_of(animal: np.ndarray, occasion: np.ndarray, side: Any, shape: tuple[int, ...]) -> np.ndarray:
    codes = np.zeros(shape, np.int8)
    np.bitwise_or.at(codes, (animal, occasion), side)
    return np.minimum(codes, TOGETHER)


def flank_type(flanks: bool, paired: np.ndarray) -> str:
    """The data type of the histories."""
    return "single" if not flanks else "sometimes" if paired.any() else "never"


def plain_detections(
    survey: Survey,
    flanks: bool,
    animal: np.ndarray,
    trap: np.ndarray,
    occasion: np.ndarray,
    side: np.ndarray,
    **fields: Any,
) -> Detections:
    """From detections that are known to be valid. The fields are those of the histories."""
    codes = codes_of(
        animal, occasion, side if flanks else LEFT, (int(animal.max(initial=-1)) + 1, survey.effort.shape[1])
    )
    histories = plain_histories(codes, flank_type(flanks, survey.paired), **fields)
    order = np.lexsort([side, trap, occasion, animal])
    return Detections(
        histories, animal[order], trap[order], occasion[order], side[order].astype(np.int8), survey
    )
