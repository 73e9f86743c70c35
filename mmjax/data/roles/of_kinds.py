"""Logs that hold several kinds of animal, or several catalogues that each count from 1."""

import re

import numpy as np
import pandas as pd

from mmjax.data.cells.names import LIKELY
from mmjax.data.remarks import flag, option
from mmjax.data.roles.column import Column, joint
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing

_MOST_KINDS = 30  # values of a column within which IDs might be numbered afresh
_BY_CHANCE = 0.01


def doubt(plan: Plan) -> None:
    ids = plan.all("id")
    rows = joint(ids) >= 0
    for column in plan.free():
        labels = [column.values[at] for at in np.unique(column.index[rows]) if column.present[at]]
        if not 1 < len(labels) <= _MOST_KINDS and not (len(labels) > 1 and column.hint("species") >= LIKELY):
            continue
        latin = all(re.fullmatch(r"[A-Z][a-z]{2,} [a-z]+(us|a|is|um|ae|ii|or|x)", label) for label in labels)
        keep = option("keep", f"{column.label}={labels[0]}")
        apart = flag("id", column.label, *(each.label for each in ids))
        ways = f"Use one with {keep}, or tell their animals apart with {apart}."
        if not (one_id := ids[0] in plan.columns):  # each mark has its own
            ways = f"Use one with {keep}."
        if column.hint("species") >= LIKELY or latin or column.name.endswith("specificEpithet"):
            text = f"The column {column.label!r} names {listing(labels)}, which were read as one population."
            plan.remarks.doubt("species", f"{text} {ways}")
        elif one_id and len(ids) == 1 and _counted_afresh(ids[0], column):
            text = (
                f"The IDs start afresh for each value of the column {column.label!r} ({listing(labels)}), but one ID "
                "was read as one animal."
            )
            plan.remarks.doubt("reused-ids", f"{text} {ways}")


def _counted_afresh(animal: Column, kind: Column) -> bool:
    """Whether each kind has the first so many IDs with no gap, as it hardly would if kinds fell to rows by chance."""
    rows = animal.filled & kind.filled
    ids, kinds = np.unique(animal.index[rows]), pd.factorize(kind.index[rows])[0]
    if len(ids) < 3:
        return False
    rank = np.zeros(len(animal.values), int)
    rank[sorted(ids, key=lambda at: (len(animal.values[at]), animal.values[at]))] = np.arange(len(ids))
    counts = np.zeros((len(ids), kinds.max() + 1))
    np.add.at(counts, (rank[animal.index[rows]], kinds), 1)
    has = counts > 0
    if (has[1:] > has[:-1]).any() or has.shape[1] < 2:
        return False
    absent = (1 - counts.sum(axis=0) / counts.sum()) ** counts.sum(axis=1, keepdims=True)
    chance = np.log(np.maximum(np.where(has, 1 - absent, absent), 1e-300)).sum()
    return bool(chance + (has.shape[1] - 1) * np.log(len(ids)) < np.log(_BY_CHANCE))
