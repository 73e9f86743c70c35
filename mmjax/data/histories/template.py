"""Histories that have the shape of a survey but no content, from which data are simulated."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.cells.codes import MOST_OCCASIONS
from mmjax.data.covariates import occasion_frame, to_covariate, to_frame
from mmjax.data.histories.histories import SEVERAL, Histories
from mmjax.data.histories.making import plain_histories, take_rows
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.sampling import sampled_on, with_sampled
from mmjax.data.histories.survey import with_times, with_unsurveyed
from mmjax.errors import InputError, whole_number


def history_template(
    data_type: str,
    occasions: Any = None,
    groups: Mapping[str, Any] | None = None,
    occasion_covariates: Any = None,
    intervals: Sequence[float] | None = None,
    unsurveyed: Sequence[int] = (),
    marks: Sequence[str] | None = None,
    together: Any = (),
    sampled: Mapping[str, Any] | None = None,
) -> tuple[Histories, np.ndarray]:
    """One row for each group and occasion of first capture, and each row's share of the animals.

    Unless there are just two, the number of `marks` overrules `data_type`.
    """
    occasions = whole_number("occasions", occasions, 2, MOST_OCCASIONS)
    shares = {name: _shares(name, levels) for name, levels in (groups or {}).items()}
    if math.prod(map(len, shares.values())) * occasions > 10_000:
        raise InputError("There are too many groups to simulate. Use fewer levels.")
    combinations = list(itertools.product(*(each.items() for each in shares.values())))
    rows = len(combinations) * occasions
    columns = {
        name: to_covariate(np.array([each[at][0] for each in combinations], object).repeat(occasions), name)
        for at, name in enumerate(shares)
    }
    data = plain_histories(
        np.zeros((rows, occasions)),
        data_type,
        known=np.ones(rows, bool),
        covariates=to_frame(columns, rows),
        groups=tuple(shares),
        _groups_chosen=True,
        occasion_covariates=occasion_frame(
            {} if occasion_covariates is None else occasion_covariates, occasions
        ),
    )
    data = with_unsurveyed(with_times(data, intervals, None), list(unsurveyed))
    data = _seen_once(with_sampled(_with_marks(data, sets.mark_names(marks), together), sampled))
    keep = np.tile(data.surveyed, len(combinations))
    weights = np.repeat([math.prod(share for _, share in each) for each in combinations], occasions)
    return take_rows(data, keep), weights[keep].astype(float)


def _with_marks(data: Histories, names: tuple[str, ...], together: Any) -> Histories:
    joint = sets.named_sets(together, names or sets.SIDES)
    if len(names) > 2:
        held, encounters = np.full(len(data.ids), 2 ** len(names) - 1, np.uint8), data.codes.astype(np.uint64)
        return replace(
            data, data_type=SEVERAL, marks=names, _encounters=encounters, _held=held, _together=joint
        )
    kind = (
        "single" if len(names) == 1 else "never" if names and data.data_type == "single" else data.data_type
    )
    return replace(data, marks=names, data_type="sometimes" if joint and kind != "always" else kind)


def _seen_once(data: Histories) -> Histories:
    """Each row on its own occasion, by the first side that was sampled then; or with more marks, by all that were."""
    own = np.arange(len(data.ids))[:, None] % data.occasions == np.arange(data.occasions)
    sampled = sampled_on(data)
    if data.data_type == SEVERAL:
        return replace(data, codes=own.astype(np.int8), _encounters=own * sets.singly(sets.packed(sampled.T)))
    return replace(data, codes=(own << sampled.argmax(axis=0)).astype(np.int8))


def _shares(name: str, levels: Any) -> dict[Any, float]:
    shares = dict(levels) if isinstance(levels, Mapping) else dict.fromkeys(np.ravel(levels).tolist(), 1.0)
    if not shares or not all(isinstance(x, int | float) and 0 < x < np.inf for x in shares.values()):
        raise InputError(
            f'The group {name!r} needs levels with positive shares, such as {{"F": 0.5, "M": 0.5}}.'
        )
    return shares
