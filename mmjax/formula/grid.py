"""The variables that a formula can use, laid over a grid of cells.

A grid has one row for each profile (a set of animals or sites that share their covariates) and one column
for each occasion. A variable has length 1 along an axis on which it does not vary, so that a hundred
thousand animals and an occasion effect never meet in one table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mmjax.data.cells.levels import ranks_of


@dataclass(frozen=True)
class Factor:
    """A categorical variable."""

    codes: np.ndarray  # indices into the levels; -1 is missing
    levels: tuple[str, ...]
    deviations: bool = False  # as a main effect, it has a column for every level beside the intercept

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape


Variable = np.ndarray | Factor


@dataclass(frozen=True)
class Grid:
    variables: Mapping[str, Variable]
    used: np.ndarray  # [profile, column]: the cells on which the likelihood depends
    place: Callable[[int, int], str]  # names a cell in a message
    row_weights: np.ndarray  # how many animals share each profile
    column_weights: np.ndarray | float = 1.0  # 0 for a column that repeats an occasion
    # The variable whose values label a variable in a report ("time" for an occasion covariate): None if
    # they are too many to list, and "" if the name under which they are reported tells them apart.
    keys: Mapping[str, str | None] = field(default_factory=dict)
    clock: str = "time"  # the factor that counts the occasions
    # The variables that are true or false. With None, even comparisons are numbers.
    logicals: tuple[str, ...] | None = ()
    # A further remedy for a factor that is missing.
    for_unknown: Mapping[str, str] = field(default_factory=dict)
    apart: str = ""  # an indicator of cells that have an intercept of their own, whatever the formula
    axes: tuple[
        str, ...
    ] = ()  # for shares of a whole, the factors that tell them apart (see `parameters.shares`)


def number_label(value: float) -> str:
    return f"{value:.10g}"


def to_factor(values: np.ndarray, deviations: bool = False) -> Factor:
    """Levels in R's order: numbers by size, a factor's own, and other text alphabetically whatever its case."""
    codes, found = pd.factorize(values.ravel())
    numeric, ranks = values.dtype.kind in "iufb", ranks_of(found)
    places = found if numeric else [(ranks.get(text, 0), text.lower(), text) for text in found]
    order = sorted(range(len(found)), key=lambda at: places[at])
    rank = np.append(np.argsort(order), -1).astype(int)
    levels = tuple(number_label(found[at]) if numeric else str(found[at]) for at in order)
    return Factor(rank[codes].reshape(values.shape), levels, deviations)


def to_variable(values: np.ndarray) -> Variable:
    """Numbers stay numbers, and text becomes a factor."""
    return values.astype(float) if values.dtype.kind in "iufb" else to_factor(values)


def cell_values(variable: Variable, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(variable.codes if isinstance(variable, Factor) else variable, shape)


def collapse(used: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which entries of a variable of this shape reach a used cell."""
    return np.asarray(used.any(axis=tuple(axis for axis in (0, 1) if shape[axis] == 1), keepdims=True))
