"""What the user says about a survey beyond its histories, checked against them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.names import GROUP_NAMES
from mmjax.data.histories.histories import Histories, last_occasion, noted, place
from mmjax.data.histories.making import take_rows
from mmjax.data.histories.marks.naming import ruled_out_by_mark
from mmjax.data.histories.marks.sampling import settled
from mmjax.errors import InputError, choices, listing, whole_number


def with_times(data: Histories, intervals: Sequence[float] | None, first_time: float | None) -> Histories:
    if first_time is not None:
        if not isinstance(first_time, int | float | np.number) or not np.isfinite(first_time):
            raise InputError(f"first_time must be a number, such as a year, not {first_time!r}.")
        data = replace(data, first_time=float(first_time))
    if intervals is None:
        return data
    lengths, between = _lengths(intervals), np.flatnonzero(data.intervals)
    if len(lengths) and lengths.shape == between.shape and lengths.all():
        lengths = np.bincount(between, lengths, data.occasions - 1)
    if lengths.shape != (data.occasions - 1,) or not (np.isfinite(lengths) & (lengths >= 0)).all():
        raise InputError(
            f"intervals must be {data.occasions - 1} positive numbers, one between each pair of the "
            f"{data.occasions} occasions, not {listing(np.ravel(intervals))}. Within a primary period of a robust "
            "design they are 0."
            + f" Or give just the {len(between)} between the primary periods."
            * (not data.intervals.all())
        )
    return replace(data, intervals=lengths)


def period_sizes(intervals: Any) -> tuple[int, ...]:
    """The occasions in each primary period."""
    ends = np.flatnonzero(np.append(_lengths(intervals), 1))
    return tuple(np.diff(ends, prepend=-1).tolist())


def _lengths(intervals: Any) -> np.ndarray:
    """Empty if they are not numbers."""
    try:
        return np.array(intervals, float, ndmin=1)
    except (TypeError, ValueError):
        return np.zeros(0)


def with_unsurveyed(data: Histories, occasions: Sequence[int]) -> Histories:
    surveyed = data.surveyed.copy()
    for number in occasions:
        at = whole_number("An unsurveyed occasion", number, 1, data.occasions) - 1
        if data.codes[:, at].any():
            row = int(data.codes[:, at].argmax())
            raise InputError(
                f"Occasion {number} is listed as unsurveyed, but {place(data, row)} was seen on it. "
                "Correct the list or the row."
            )
        surveyed[at] = False
    if surveyed.sum() < 2:
        raise InputError("Only one occasion was surveyed. Capture-recapture needs at least two.")
    data = replace(data, surveyed=surveyed)
    return data if data.sampled is None else settled(data, data.sampled)


def occasion_range(occasions: Any) -> tuple[int, int]:
    """The first and the last, counted from 1."""
    pair = tuple(occasions) if np.iterable(occasions) else (1, occasions)
    if len(pair) != 2:
        raise InputError(
            "occasions must be the first and the last to use, such as (3, 8), or the last alone."
        )
    first = whole_number("The first of the occasions", pair[0], 1)
    return first, whole_number("The last of the occasions", pair[1], first + 1)


def with_range(data: Histories, first: int, last: int) -> Histories:
    """Some of the occasions, which keep their labels. A row whose sides were linked stays a whole animal."""
    if last > data.occasions:
        raise InputError(f"The data have {data.occasions} occasions, so the range cannot end at {last}.")
    kept = slice(first - 1, last)
    cut = replace(
        data,
        codes=data.codes[:, kept],
        _readings=None if data._readings is None else data._readings[:, kept],
        _encounters=None if data._encounters is None else data._encounters[:, kept],
        sampled=None if data.sampled is None else data.sampled[:, kept],
        known=data.linked,
        lost=data.lost & (last_occasion(data) < last),
        surveyed=data.surveyed[kept],
        occasion_covariates=data.occasion_covariates[kept].reset_index(drop=True),
        intervals=data.intervals[first - 1 : last - 1],
        first_time=float(data.times[first - 1]),
    )
    seen = cut.codes.max(axis=1) > 0
    if not seen.any() or cut.surveyed.sum() < 2:
        raise InputError(f"Occasions {first} to {last} hold no detection, or only one survey. Choose others.")
    if cut.occasions == data.occasions:
        return data
    cut = cut if cut.sampled is None else settled(cut, cut.sampled)
    notice = f"Only occasions {first} to {last} are used: {(~seen).sum()} rows with no detection in them were dropped."
    return noted(take_rows(cut, seen), notice)


def with_groups(data: Histories, groups: Sequence[str], chosen: bool) -> Histories:
    """Unless the groups are `chosen` by the user, the columns named sex or group join them."""
    data = replace(data, _groups_chosen=chosen)
    if not chosen:
        named = [name for name in data.covariates if name.lower() in GROUP_NAMES or name in groups]
        groups = [name for name in named if data.covariates[name].notna().any()]
    for name in groups:
        if name not in data.covariates:
            raise InputError(f"There is no individual covariate {name!r}. {choices(name, data.covariates)}")
        unknown = data.covariates[name].isna().to_numpy()
        if unknown.any():
            data = noted(data, f"{name} is unknown in {unknown.sum()} rows (blank, NA, ?, U or 'unknown').")
        spellings = data.covariates[name].dropna().astype(str).drop_duplicates()
        meanings = spellings.str.lower().replace({"male": "m", "female": "f"})
        alike = spellings[meanings.duplicated(keep=False)]
        if len(alike):
            raise InputError(
                f"The column {name!r} has the values {listing(alike)}. Spell each group one way, or give "
                "merge_similar (--merge-similar)."
            )
    return replace(data, groups=tuple(dict.fromkeys(groups)))


def with_ruled_out(data: Histories, pairs: Sequence[Any]) -> Histories:
    """Pairs of IDs, left then right. The other order is taken where it is the only one that fits."""
    if len(data.marks) > 1:
        return ruled_out_by_mark(data, pairs)
    ids, found = np.array(data.ids, dtype=object), []
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"ruled_out must be a list of (left ID, right ID) pairs; it holds {pair!r}.")
        for a, b in (tuple(pair), tuple(pair)[::-1]):
            left, right = (
                np.flatnonzero(data.left & (ids == str(a))),
                np.flatnonzero(data.right & (ids == str(b))),
            )
            if len(left) == len(right) == 1:
                found.append((left[0], right[0]))
                break
        else:
            raise InputError(
                f"The pair ({listing(pair)}) cannot be ruled out: give the ID of exactly one left-only row "
                "and of exactly one right-only row."
            )
    return replace(data, ruled_out=np.array(sorted(set(found)), int).reshape(-1, 2))
