"""Paired cameras: a left and a right photograph that were taken together are one encounter, code 4.

Read as two encounters, they would leave their animal linked for no reason that the model knows of.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmjax.data.histories import APART, LEFT, MOST_OCCASIONS, RIGHT, TOGETHER, Histories, noted

WITHIN = 60.0  # seconds
_DAY = 86_400


class Photographs(NamedTuple):
    animal: np.ndarray
    code: np.ndarray
    occasion: np.ndarray
    day: np.ndarray  # numbers that differ by 1 for days that follow each other
    second: np.ndarray  # of the day; NaN where there is no time


def pair_by_time(photographs: Photographs, within: float, notices: list[str]) -> Photographs:
    """If any left and right photograph lie within the window, so do two that follow each other."""
    animal, code, occasion, day, second = photographs
    rows = np.flatnonzero((code <= RIGHT) & ~np.isnan(second))
    moment = day * _DAY + second
    rows = rows[np.lexsort([moment[rows], animal[rows]])]
    a, b = rows[:-1], rows[1:]
    close = (animal[a] == animal[b]) & (code[a] != code[b]) & (moment[b] - moment[a] <= within + 1e-4)
    a, b = a[close], b[close]
    if not len(a):
        return photographs
    code, moved, across = code.copy(), occasion.copy(), int(np.sum(occasion[a] != occasion[b]))
    code[a], code[b], moved[b] = TOGETHER, TOGETHER, occasion[a]
    notices.append(
        f"{len(np.union1d(a, b))} left and right photographs lie within {within:g} seconds of the other side of "
        "their animal, and were read as both sides at once (code 4). Change that window with together_within "
        "(--together-within), or set both to 'apart' (--both apart)."
        + f" {across} such pairs span two occasions, and count in the first."
        * bool(across)
    )
    return photographs._replace(code=code, occasion=moved)


def same_day(photographs: Photographs) -> np.ndarray:
    """The photographs on days with both sides of their animal, where a time is missing that could part them."""
    animal, code, occasion, day, second = photographs
    index = pd.factorize(pd.factorize(animal * MOST_OCCASIONS + occasion)[0] * (day.max() + 1) + day)[0]

    def on_the_day(flags: np.ndarray) -> np.ndarray:
        return np.bincount(index, flags)[index] > 0

    single = code <= RIGHT
    return (
        single & on_the_day(code == LEFT) & on_the_day(code == RIGHT) & on_the_day(single & np.isnan(second))
    )


def pair_by_day(photographs: Photographs, both: str | None, notices: list[str]) -> Photographs:
    """Dates alone cannot tell, so the user decides; they are asked where it would explain every link."""
    animal, code, paired = photographs.animal, photographs.code, same_day(photographs)
    if both == "together" and paired.any():
        notices.append(
            f"{paired.sum()} left and right photographs share their animal and their date (or, with no dates, their "
            "occasion), and were read as both sides at once (code 4)."
        )
        return photographs._replace(code=np.where(paired, TOGETHER, code).astype(code.dtype))
    linked = np.intersect1d(animal[code == LEFT], animal[code == RIGHT])
    unexplained = np.setdiff1d(linked, animal[code == TOGETHER])
    if both is None and len(unexplained) and np.isin(unexplained, animal[paired]).all():
        notices.append(_offer(len(unexplained)))
    return photographs


def pair_codes(data: Histories, both: str | None) -> Histories:
    """The same for histories, in which code 3 may have been written for both sides at once."""
    apart, whole = (data.codes == APART).any(axis=1), data.linked & ~data.known
    if (data.codes == TOGETHER).any() or not apart.any():
        return data
    if both == "together":
        codes = np.where(data.codes == APART, TOGETHER, data.codes).astype(data.codes.dtype)
        return noted(replace(data, codes=codes), "Code 3 was read as both sides at once (code 4).")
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
