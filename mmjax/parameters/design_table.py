"""The user's own design variables: a table that is joined to a grid by the variables that both have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mmjax.data.cells.table import cells_of
from mmjax.data.covariates import to_covariate
from mmjax.errors import InputError, listing
from mmjax.formula.grid import Factor, Grid, Variable, to_variable
from mmjax.parameters.labels import as_levels, cell_table, few


def extend_grid(grid: Grid, table: pd.DataFrame, parameter: str) -> Grid:
    # The trend's origin depends on the method, so the occasion alone is matched where both are given.
    trend = grid.clock.capitalize() if grid.clock in table else None
    keys = [name for name in table if name in grid.variables and name != trend]
    added = [name for name in table if name not in grid.variables]
    if not keys:
        raise InputError(
            f"The design table of {parameter} needs a column to match on, such as {listing(grid.variables)}."
        )
    table = table[keys + added].drop_duplicates()
    cells, rows = np.nonzero(grid.used), _index(table, keys)
    if not rows.is_unique:
        raise InputError(
            f"The design table of {parameter} has rows that agree in {listing(keys)} but differ in other "
            "columns. Keep one of each, or add the variable that tells them apart."
        )
    wanted = cell_table(grid, keys, *cells)
    found = rows.get_indexer(_index(wanted, keys))
    for at in np.flatnonzero(found < 0)[:1]:
        raise InputError(
            f"The design table of {parameter} has no row with {listing(f'{k}={x}' for k, x in wanted.iloc[at].items())}"
            ". Keep every row, and give a column that you change a new name."
        )
    variables, labels = dict(grid.variables), dict(grid.keys)
    for name in added:
        values = to_covariate(cells_of(table[name]), name)
        full = np.full(grid.used.shape, None if values.dtype == object else np.nan)
        full[cells] = values[found]
        variable = variables[name] = _slim(to_variable(full), grid.used)
        labels[name] = name if few(variable) else grid.clock if variable.shape[0] == 1 else None
    return replace(grid, variables=variables, keys=labels)


def _index(table: pd.DataFrame, keys: Sequence[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([as_levels(table[name]).astype(str) for name in keys])


def _slim(variable: Variable, used: np.ndarray) -> Variable:
    """With one row, if it is the same for every profile."""
    values = variable.codes if isinstance(variable, Factor) else variable
    row = np.take_along_axis(values, used.argmax(axis=0)[None], axis=0)
    if (values != row)[used].any():
        return variable
    return replace(variable, codes=row) if isinstance(variable, Factor) else row
