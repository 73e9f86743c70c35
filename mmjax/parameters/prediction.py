"""The cells at which a rate is to be predicted: those of the data, or new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from mmjax.data.covariates import to_covariate
from mmjax.errors import InputError, choices, listing
from mmjax.formula.grid import Factor, Grid, Variable, cell_values, to_factor
from mmjax.formula.quoting import CLASSES
from mmjax.parameters import shares
from mmjax.parameters.labels import as_levels, cell_table
from mmjax.parameters.rates import Arrays, Rate, estimated_cells, held_cells


class Cells(NamedTuple):
    table: pd.DataFrame  # what tells them apart
    rate: Rate
    profiles: np.ndarray
    columns: np.ndarray
    classes: np.ndarray | None = None  # of `h2`, 1 or 2, if the rate has it
    unseen: np.ndarray | None = None  # whether a random term has a level there that the fitted data lack

    def at(self, part: slice, values: Arrays) -> np.ndarray:
        """The rate for one unit of time at some of the cells, [cell, draw]."""
        evaluate = self.rate.per_unit(self.profiles[part], self.columns[part])
        if self.classes is None:
            return evaluate(values)
        return np.where(
            self.classes[part, None] == 1, evaluate(values), evaluate(self.rate.for_class(values, 2))
        )

    def with_new_levels(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        """In each draw [draw, value], a level that was not seen takes an effect from the spread of its term."""
        found = dict(values)
        for term in self.rate.random:
            known = values[term.noise]
            fresh = rng.standard_normal((len(term.levels) - known.shape[1], len(known))).T
            found[term.noise] = np.concatenate([known, fresh], axis=1)
        return found


def by_class(cells: Cells) -> Cells:
    """The cells in the classes of `h2` that their table names, or else each in both."""
    if CLASSES not in cells.table:
        rows = np.repeat(np.arange(len(cells.table)), 2)
        table = (
            cells.table.iloc[rows].reset_index(drop=True).assign(**{CLASSES: 1 + np.arange(len(rows)) % 2})
        )
        unseen = None if cells.unseen is None else cells.unseen[rows]
        cells = Cells(table, cells.rate, cells.profiles[rows], cells.columns[rows], unseen=unseen)
    given = as_levels(cells.table[CLASSES])
    for row in np.flatnonzero((given != "1") & (given != "2"))[:1]:
        raise InputError(f"newdata, row {row + 1}: h2 is a class, 1 or 2, not {given[row]}.")
    return cells._replace(classes=given.astype(int)) if cells.rate.design.formula.two_classes else cells


def find_rate(rates: Mapping[str, Rate], parameter: str) -> tuple[Rate, np.ndarray]:
    """The rate that is reported under this name, and the cells of its grid that are."""
    views = {name: (rate, cells) for rate in rates.values() for name, cells in rate.views.items()}
    views = {name: (rate, np.any(list(rate.views.values()), axis=0)) for name, rate in rates.items()} | views
    if parameter not in views:
        raise InputError(
            f"This model has no parameter {parameter!r} with a formula. {choices(str(parameter), views)}"
        )
    return views[parameter]


def locate(rates: Mapping[str, Rate], parameter: str, newdata: Any, new_levels: bool = False) -> Cells:
    """With `new_levels`, random terms may have levels that were not fitted: see `Cells.with_new_levels`."""
    rate, view = find_rate(rates, parameter)
    if newdata is not None:
        cells = _new_cells(rate, view, _frame(newdata))
        for term, fitted in () if new_levels else zip(cells.rate.random, rate.random):
            for level in term.levels[len(fitted.levels) :]:
                raise InputError(
                    f"{':'.join(term.factors)} has no level {':'.join(level)!r} in the fitted data. "
                    f"Its levels are {listing(map(':'.join, fitted.levels), 20)}."
                )
        return cells
    table, (profiles, columns) = distinct_cells([rate], view), np.nonzero(view)
    return Cells(table.reset_index(drop=True), rate, profiles[table.index], columns[table.index])


def distinct_cells(rates: Sequence[Rate], view: np.ndarray) -> pd.DataFrame:
    """The cells that some of these rates, on grids of one shape, tell apart. The index counts `view`'s cells."""
    cells, columns = np.nonzero(view), {}
    for rate in rates:
        grid = rate.design.grid
        shared = rate.link in ("mlogit", shares.LINK)
        timed = shared and any(grid.keys.get(name) == grid.clock for name in rate.variables)
        for name in [*[grid.clock] * timed, *rate.variables]:
            if name not in columns and grid.keys.get(name) != "":
                columns[name] = cell_table(grid, [name], *cells)[name]
    return (
        pd.DataFrame(columns).drop_duplicates().sort_values(list(columns))
        if columns
        else pd.DataFrame(index=[0])
    )


def _frame(newdata: Any) -> pd.DataFrame:
    try:
        scalars = isinstance(newdata, dict) and not any(np.ndim(x) for x in newdata.values())
        table = pd.DataFrame([newdata] if scalars else newdata).reset_index(drop=True)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if not len(table):
        raise InputError(
            'newdata must be a DataFrame, or a dict of lists of one length, such as {"weight": [1, 5]}.'
        )
    return table


def _new_cells(rate: Rate, view: np.ndarray, table: pd.DataFrame) -> Cells:
    """Each row of the table is a new profile. What it leaves out must follow from its occasion."""
    old, rows = rate.design.grid, np.arange(len(table))
    columns, on_the_clock = _columns(old, view, table, _takes_any_time(rate))
    columns = _among_shares(old, view, columns, table)
    variables: dict[str, Variable] = {}
    for name in rate.variables:
        variable = old.variables[name]
        by_occasion = variable.shape[0] == 1
        constant = np.ptp(cell_values(variable, view.shape)[view]) == 0
        tied = name in (*[old.clock] * on_the_clock, *old.axes) or (by_occasion and rate.link == "mlogit")
        alike = (x for x in table if x not in old.variables and str(x).casefold() == name.casefold())
        given = table.get(name if name in table else next(alike, name))
        if given is not None and not tied:
            variables[name] = _new_variable(variable, given, name)
            if old.apart and isinstance(variable, Factor):
                _check_in_view(variable, variables[name], view, name)
        elif (
            name in old.axes
            or by_occasion
            and (constant or (old.clock in table and on_the_clock and _follows_clock(old, view, name)))
        ):
            variables[name] = variable
            if given is not None and name not in (old.clock, *old.axes):
                _check_own(rate, name, given, columns)
        else:
            needed = old.clock if tied else name
            raise InputError(
                f"newdata needs a column {needed!r}. The formula for {rate.name} uses {listing(rate.variables)}."
            )
    width = view.shape[1] if rate.link == "mlogit" else shares.width(old) if old.axes else 1
    used = np.arange(view.shape[1]) // width == columns[:, None] // width
    grid = Grid(
        variables,
        used,
        lambda row, _: f"newdata, row {row + 1}",
        np.ones(len(rows)),
        clock=old.clock,
        axes=old.axes,
    )
    grid = estimated_cells(held_cells(rate.fixed, grid, rate.link), grid)
    design = replace(rate.design, grid=grid, columns=dict(zip(rate.design.columns, rate.design.on(grid))))
    random = tuple(term.on(grid) for term in rate.random)
    unseen = np.zeros(used.shape, bool)
    for term, fitted in zip(random, rate.random):
        unseen |= used & (term.codes >= len(fitted.levels))
    return Cells(table, replace(rate, design=design, random=random), rows, columns, unseen=unseen.max(axis=1))


def _takes_any_time(rate: Rate) -> bool:
    """Whether an occasion outside the survey has a value: the occasion is only a level of random terms."""
    formula, clock = rate.design.formula, rate.design.grid.clock
    return clock in formula.variables and clock not in formula.column_variables and rate.link != "mlogit"


def _check_own(rate: Rate, name: str, given: pd.Series, columns: np.ndarray) -> None:
    """Shares over the occasions hang together, so none can have another value of a variable by itself."""
    own = cell_table(rate.design.grid, [name], np.zeros_like(columns), columns)[name]
    for row in np.flatnonzero(as_levels(own) != as_levels(given))[:1]:
        raise InputError(
            f"newdata, row {row + 1}: {rate.name} is shared out over all the occasions, so {name} must have its value "
            f"on that occasion, {as_levels(own)[row]}. Leave the column out."
        )


def _check_in_view(old: Factor, new: Variable, view: np.ndarray, name: str) -> None:
    """Some levels may belong only to the cells that are reported apart."""
    own = {old.levels[code] for code in np.unique(cell_values(old, view.shape)[view])}
    for level in sorted((set(getattr(new, "levels", ())) & set(old.levels)) - own):
        raise InputError(
            f"newdata: this parameter has no {name}={level}. Choose from: {listing(sorted(own))}."
        )


def _follows_clock(grid: Grid, view: np.ndarray, name: str) -> bool:
    if grid.clock not in grid.variables:
        return False
    pairs = cell_table(grid, list(dict.fromkeys([grid.clock, name])), *np.nonzero(view)).drop_duplicates()
    return bool(pairs[grid.clock].is_unique)


def _columns(grid: Grid, view: np.ndarray, table: pd.DataFrame, any_time: bool) -> tuple[np.ndarray, bool]:
    """Each row's column, and whether all the rows are on occasions of the grid."""
    candidates, clock = np.flatnonzero(view.any(axis=0)), grid.variables.get(grid.clock)
    if grid.clock not in table or not isinstance(clock, Factor):
        return np.full(len(table), candidates[0]), True
    levels = {clock.levels[clock.codes[0, at]]: at for at in candidates}
    given = as_levels(table[grid.clock])
    if any_time and not set(given) <= set(levels):
        return np.full(len(table), candidates[0]), False
    for row, level in enumerate(given):
        if level not in levels:
            raise InputError(
                f"newdata, row {row + 1}: there is no {grid.clock} {level}. Choose from: {listing(levels, 20)}."
            )
    return np.array([levels[level] for level in given]), True


def _among_shares(grid: Grid, view: np.ndarray, columns: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """The column of the same occasion that has each row's levels of the axes."""
    place, size = np.zeros(len(table), int), 1
    for name in grid.axes:
        levels = cast(Factor, grid.variables[name]).levels
        own = np.unique(cell_values(grid.variables[name], view.shape)[view])
        if name not in table and len(own) > 1:
            raise InputError(f"newdata needs a column {name!r}, with values among {listing(levels)}.")
        given = as_levels(table[name]) if name in table else [levels[own[0]]] * len(table)
        for row in np.flatnonzero([level not in levels for level in given])[:1]:
            raise InputError(
                f"newdata, row {row + 1}: there is no {name} {given[row]}. Choose from: {listing(levels)}."
            )
        place, size = place * len(levels) + [levels.index(level) for level in given], size * len(levels)
    return columns - columns % size + place


def _new_variable(old: Variable, column: pd.Series, name: str) -> Variable:
    if isinstance(old, Factor):
        return to_factor(as_levels(column)[:, None], old.deviations)
    values = to_covariate(column.to_numpy(), name)
    if values.dtype == object:
        raise InputError(f"newdata: {name} was numeric in the fitted data. Give numbers.")
    return values[:, None]
