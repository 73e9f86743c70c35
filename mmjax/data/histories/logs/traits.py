"""The columns of a log that describe the animal, and not the sighting."""

import numpy as np
import pandas as pd

from mmjax.data.cells.names import GROUP_NAMES, SEX_NAMES, words
from mmjax.data.covariates import to_covariate
from mmjax.data.remarks import flag
from mmjax.data.roles.column import Column, spread
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import spelt_alike
from mmjax.errors import InputError, listing

_SLIPS = 0.2  # of the animals with two values or more; where more of them differ, it is no trait of theirs


def read_traits(plan: Plan, rows: np.ndarray, animal: np.ndarray, ids: np.ndarray) -> dict[str, np.ndarray]:
    """A column with one value for each animal is a covariate. Where sex conflicts, it is unknown."""
    traits, unused = {}, []
    for column in sorted([*plan.all("group", "covariate"), *plan.free()], key=lambda each: each.at):
        wanted = column in plan.roles
        if not wanted and (not column.name or not column.labels or _is_bookkeeping(plan, column)):
            continue
        try:
            values = to_covariate(column.cells, column.name, plan.table)[rows]
        except InputError:
            if wanted:
                raise
            unused.append(column.name)
            continue
        if values.dtype == object and plan.options.merge_similar:
            values = spelt_alike(values, column.name, plan.remarks)
        codes = pd.factorize(values)[0]
        filled = np.flatnonzero(codes >= 0)
        conflict = spread(animal, codes, len(ids)) > 1
        share = conflict.sum() / max(int((np.bincount(animal[filled]) > 1).sum()), 1)
        is_sex = bool(set(words(column.name)[-1:]) & SEX_NAMES)
        if conflict.any() and not (
            wanted or is_sex or (column.name.lower() in GROUP_NAMES and share <= _SLIPS)
        ):
            unused.append(column.name)
            continue
        own = np.full(len(ids), None if values.dtype == object else np.nan)
        own[animal[filled]] = values[filled]
        own[conflict] = None if values.dtype == object else np.nan
        traits[column.name] = own.astype(bool) if values.dtype == bool and not conflict.any() else own
        plan.assign(column, plan.roles.get(column, "covariate"))
        if conflict.any():
            _note_conflicts(plan, column, ids[conflict], rows[conflict[animal]], share if is_sex else 0)
    if unused and not plan.export:
        plan.remarks.note(
            f"These columns do not hold one value for each animal, and are not used: {listing(unused)}."
        )
    return traits


def _is_bookkeeping(plan: Plan, column: Column) -> bool:
    """The name of the file is not the user's own column."""
    return plan.table.files is not None and column.cells is plan.table.columns[-1]


def _note_conflicts(plan: Plan, column: Column, ids: np.ndarray, rows: np.ndarray, share: float) -> None:
    plan.remarks.aside[f"whose {column.name} conflicts, which alone was not used"] = plan.table.spans(rows)
    plan.remarks.note(
        f"{len(ids)} animals have more than one {column.name}, which was read as unknown for them: "
        f"{listing(ids, 200)}. Correct their rows, or leave the doubtful cells blank."
    )
    if share > 0.5 and len(ids) > 2 and not plan.chose("id"):
        label = plan.all("id")[0].label
        plan.remarks.doubt(
            "id",
            f"Most animals that were seen again change their {column.name}, so the column {label!r} may not name one "
            f"animal. Name the one that does with {flag('id', 'NAME')}.",
        )
