"""Paired cameras: a left and a right photograph that were taken together are one encounter, code 4.

Read as two encounters, they would leave their animal linked for no reason that the model knows of.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.cells.codes import APART, LEFT, MOST_OCCASIONS, RIGHT, TOGETHER
from mmjax.data.cells.dates import DAY
from mmjax.data.histories.histories import Histories, noted
from mmjax.data.options import Options

WITHIN = 60.0  # seconds
ROUNDING = 1e-4  # seconds, so that a gap of just the window is within it


class Photographs(NamedTuple):
    animal: np.ndarray
    code: np.ndarray
    occasion: np.ndarray
    day: np.ndarray  # numbers that differ by 1 for days that follow each other
    second: np.ndarray  # of the day; NaN where there is no time


def ways(options: Options) -> tuple[bool, bool]:
    """Whether photographs are paired by their times, and by their days.

    Under `separate_ids` an ID links its sides only if both were seen at once, so pairs count only if asked for. A
    window that the user has chosen is the last word on what was together.
    """
    chosen, together = options.log.together_within is not None, options.both == "together"
    return chosen or together or not (options.both or options.log.separate_ids), together and not chosen


def bursts(photographs: Photographs, among: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """The timed rows in order, and their bursts: an animal's photographs with no gap longer than the window."""
    animal, _, _, day, second = photographs
    rows, moment = np.flatnonzero(among & ~np.isnan(second)), day * DAY + second
    rows = rows[np.lexsort([moment[rows], animal[rows]])]
    opens = (np.diff(animal[rows], prepend=-1) != 0) | (np.diff(moment[rows], prepend=0) > within + ROUNDING)
    return rows, opens.cumsum() - 1


def pair_by_time(photographs: Photographs, within: float, notices: list[str]) -> Photographs:
    """A burst is paired if it has both sides."""
    code, occasion = photographs.code, photographs.occasion
    rows, burst = bursts(photographs, code <= RIGHT, within)
    opens = np.diff(burst, prepend=-1) > 0
    paired = _has_both_sides(burst, code[rows])
    if not paired.any():
        return photographs
    code, moved = code.copy(), occasion.copy()
    code[rows[paired]], moved[rows[paired]] = TOGETHER, occasion[rows[opens]][burst[paired]]
    across = np.sum(moved != occasion)
    notices.append(
        f"{paired.sum()} left and right photographs lie within {within:g} seconds of the other side of their animal, "
        "and were read as both sides at once (code 4). Change that window with together_within "
        "(--together-within), or set both to 'apart' (--both apart)."
        + f" {across} are of encounters that span two occasions, and count in the first."
        * bool(across)
    )
    return photographs._replace(code=code, occasion=moved)


def pair_by_day(photographs: Photographs, both: str | None, notices: list[str]) -> Photographs:
    """Dates alone cannot tell, so the user decides; they are asked where it would explain every link."""
    animal, code, occasion, day, second = photographs
    index = pd.factorize(pd.factorize(animal * MOST_OCCASIONS + occasion)[0] * (day.max() + 1) + day)[0]
    paired = (code <= RIGHT) & _has_both_sides(index, code)
    if both == "together" and paired.any():
        notices.append(
            f"{paired.sum()} left and right photographs share their animal and their date (or, with no dates, their "
            "occasion), and were read as both sides at once (code 4)."
        )
        return photographs._replace(code=np.where(paired, TOGETHER, code).astype(code.dtype))
    linked = np.intersect1d(animal[code == LEFT], animal[code == RIGHT])
    unexplained = np.setdiff1d(linked, animal[code == TOGETHER])
    if both is None and len(unexplained) and np.isin(unexplained, animal[paired]).all():
        clocks = " If the cameras' clocks differ, widen together_within (--together-within) instead."
        notices.append(_offer(len(unexplained)) + clocks * (not np.isnan(second).all()))
    return photographs


def _has_both_sides(group: np.ndarray, code: np.ndarray) -> np.ndarray:
    """For each photograph, whether its group holds a left one and a right one."""
    return ((np.bincount(group, code == LEFT) > 0) & (np.bincount(group, code == RIGHT) > 0))[group]


def pair_codes(data: Histories, both: str | None) -> Histories:
    """The same for histories, in which code 3 may have been written for both sides at once."""
    apart, whole = (data.codes == APART).any(axis=1), data.linked & ~data.known
    if (data.codes == TOGETHER).any() or not apart.any():
        return data
    if both == "together":
        codes = np.where(data.codes == APART, TOGETHER, data.codes).astype(data.codes.dtype)
        readings = data._readings
        if readings is not None:
            readings = np.where((codes == TOGETHER)[..., None], data.state_codes[..., None], readings)
        data = replace(data, codes=codes, _readings=readings)
        return noted(data, "Code 3 was read as both sides at once (code 4).")
    return (
        noted(data, _offer(int(data.freq @ whole)))
        if both is None and whole.any() and apart[whole].all()
        else data
    )


def _offer(count: int) -> str:
    return (
        f"Each of the {count} animals that are linked without a code 4 has both sides on one occasion. If that is "
        "how they were linked, as by paired cameras, set both to 'together' (--both together); otherwise N will be "
        "biased. If they were linked by other evidence, set it to 'apart'."
    )
