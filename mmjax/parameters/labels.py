"""Names such as "p[3, sex=F]", and the cells of a grid that they stand for."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from mmjax.errors import InputError, choices
from mmjax.formula.grid import Factor, Grid, Variable, cell_values, number_label
from mmjax.formula.quoting import CLASSES
from mmjax.runtime.arrays import distinct_rows

MOST_REPORTED = 2000  # distinct values of one parameter in a summary
STANDS_IN = {"c": "p"}  # without a behavioural effect, recapture is capture
PMIX = "pmix"  # the share of all animals that are in the second class of `h2`
Label = dict[str, str]  # variable to value; the occasion has the key ""


class Labelled(NamedTuple):
    names: list[str]
    profiles: np.ndarray  # of every cell
    columns: np.ndarray
    named: np.ndarray  # each cell's name
    examples: np.ndarray  # each name's first cell

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """One for each name."""
        return self.profiles[self.examples], self.columns[self.examples]


def label_cells(stem: str, grid: Grid, cells: np.ndarray, variables: Sequence[str]) -> Labelled:
    """One name for each distinct value of these variables; none if they are continuous or too many."""
    keys = {grid.keys.get(variable, variable) for variable in variables}
    profiles, columns = np.nonzero(cells & (None not in keys))
    shown = sorted((key for key in keys if key), key=lambda key: (key != grid.clock, key))
    codes = [cell_values(grid.variables[key], cells.shape)[profiles, columns] for key in shown]
    index, examples = distinct_rows(np.zeros(len(profiles)), *codes)
    if len(examples) > MOST_REPORTED:
        return Labelled([], *[index[:0]] * 4)
    if codes:
        order = np.lexsort([code[examples] for code in codes])
        index, examples = np.argsort(order)[index], examples[order]
    labels = [
        {
            "" if key == grid.clock else key: text_of(grid.variables[key], x[at])
            for key, x in zip(shown, codes)
        }
        for at in examples
    ]
    return Labelled([join_name(stem, label) for label in labels], profiles, columns, index, examples)


def text_of(variable: Variable, value: float) -> str:
    return variable.levels[int(value)] if isinstance(variable, Factor) else number_label(value)


def join_name(stem: str, label: Label) -> str:
    inside = ", ".join(f"{key}={value}" if key else value for key, value in sorted(label.items()))
    return f"{stem}[{inside}]" if label else stem


def split_name(name: str) -> tuple[str, Label]:
    stem, _, inside = name.partition("[")
    parts = re.split(r",\s*(?=[\w.]+\s*=)", inside.removesuffix("]")) if inside else []
    pairs = [part.split("=", 1) if "=" in part else ("", part) for part in parts]
    return stem.strip(), {key.strip(): value.strip() for key, value in pairs}


def in_class(name: str, number: int) -> str:
    """p[3] in a class of `h2` is p[3, h2=1] or p[3, h2=2]."""
    stem, label = split_name(name)
    return join_name(stem, label | {CLASSES: str(number)})


def rate_of(name: str) -> str:
    """Both p[3] and beta_p[c] are of p."""
    return split_name(name)[0].removeprefix("beta_")


def cells_named(name: str, grid: Grid) -> np.ndarray:
    """The cells whose variables have the values in a name's brackets, each of which must occur."""
    label = split_name(name)[1]
    for key, value in label.items():
        if (key or grid.clock) not in grid.variables:
            raise InputError(
                f"{name}: there is no variable {key or grid.clock!r}. {choices(key, grid.variables)}"
            )
        levels = _levels(grid.variables[key or grid.clock])
        if value not in levels:
            raise InputError(f"{name}: {key or grid.clock} is never {value!r}. {choices(value, levels)}")
    return cells_labelled(label, grid) & np.ones(grid.used.shape, bool)


def cells_labelled(label: Label, grid: Grid) -> np.ndarray:
    """They broadcast to the grid. A reference share takes the rest, so only its full name stands for it."""
    cells = np.ones((1, 1), bool) if set(grid.axes) <= set(label) else ~staying(grid)
    for key, value in label.items():
        variable = grid.variables[key or grid.clock]
        cells = cells & (cell_values(variable, variable.shape) == _levels(variable).get(value, np.nan))
    return cells


def staying(grid: Grid) -> np.ndarray:
    """[1, column]: among shares, those whose last two axes have one level; or, failing such axes, the first."""
    *others, last = (cast(Factor, grid.variables[name]) for name in grid.axes)
    return last.codes == (others[-1].codes if others and others[-1].levels == last.levels else 0)


def _levels(variable: Variable) -> dict[str, float]:
    codes = np.unique(cell_values(variable, variable.shape))
    return {text_of(variable, code): code for code in codes if code >= 0 or not isinstance(variable, Factor)}


def cell_table(
    grid: Grid, variables: Sequence[str], profiles: np.ndarray, columns: np.ndarray
) -> pd.DataFrame:
    """The values of some variables at some cells. Levels that are all numbers are given as numbers."""
    table = {}
    for name in variables:
        variable = grid.variables[name]
        table[name] = cell_values(variable, grid.used.shape)[profiles, columns]
        if isinstance(variable, Factor):
            levels: Any = np.array([*variable.levels, None], object)
            with suppress(ValueError):
                if all(number_label(float(level)) == level for level in variable.levels):
                    levels = levels.astype(float)
            table[name] = levels[table[name]]
    return pd.DataFrame(table, index=range(len(profiles)))


def as_levels(column: pd.Series) -> np.ndarray:
    """A user's column as the text of levels, with None where it is missing."""
    index, values = pd.factorize(column)
    texts = [each.strip() if isinstance(each, str) else number_label(float(each)) for each in values]
    return np.array([*texts, None], object)[index]


def few(variable: Variable) -> bool:
    """Whether a variable is a factor or an indicator, and so fit to label estimates."""
    return isinstance(variable, Factor) or bool(np.isin(variable[~np.isnan(variable)], (0, 1)).all())
