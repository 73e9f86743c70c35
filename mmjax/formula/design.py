"""A formula on a grid to named columns, coded as R codes them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from mmjax.errors import InputError, choices
from mmjax.formula.evaluate import Evaluator, Value
from mmjax.formula.grid import Factor, Grid, collapse
from mmjax.formula.parse import Formula, Part, is_offset
from mmjax.formula.quoting import CLASSES

MOST_COLUMNS = 1000
MOST_CELLS = 150_000_000


@dataclass(frozen=True)
class Design:
    formula: Formula
    grid: Grid
    columns: dict[str, np.ndarray]  # each broadcasts to the grid
    learnt: dict[Any, Any]

    def on(self, grid: Grid) -> list[np.ndarray]:
        """The same columns for other values of the variables."""
        grid = replace(grid, logicals=self.grid.logicals, apart=self.grid.apart)
        columns = dict(_columns(self.formula, Evaluator(grid, self.learnt)))
        return [columns[name] for name in self.columns]


def build_design(formula: Formula, grid: Grid, parameter: str, extra_terms: tuple[str, ...] = ()) -> Design:
    """Columns that are zero on every used cell are left out: no data bear on them."""
    for name in formula.variables:
        if name == CLASSES and name not in grid.variables:
            raise InputError(
                f"In the formula for {parameter}, {formula.text!r}: add 'h2' on its own, as '+ h2'."
            )
        if name not in grid.variables:
            raise InputError(
                f"The formula for {parameter}, {formula.text!r}, has the unknown term {name!r}. "
                + choices(name, [*grid.variables, *extra_terms])
            )
    evaluator = Evaluator(grid, {})
    columns: dict[str, np.ndarray] = {}
    cells = 0
    for name, column in _columns(formula, evaluator):
        cells += column.size if column.shape[0] == 1 else grid.used.size
        if cells > MOST_CELLS:
            raise InputError(
                f"The formula {formula.text!r} needs more than {MOST_CELLS:,} design values on these data. "
                "Use fewer interactions with individual covariates."
            )
        if grid.apart in columns and np.array_equal(column, columns[grid.apart]):
            continue
        if name in columns:
            raise InputError(f"Two columns of {formula.text!r} are named {name!r}. Rename a covariate.")
        if is_offset(name) or (column != 0)[collapse(grid.used, column.shape)].any():
            columns[name] = column
    if not columns and grid.used.any():
        raise InputError(f"Every column of {formula.text!r} is zero on these data. Keep the intercept.")
    return Design(formula, grid, columns, evaluator.learnt)


def _columns(formula: Formula, evaluate: Evaluator) -> Iterator[tuple[str, np.ndarray]]:
    values = {part.label: evaluate(part) for term in formula.terms for part in term}
    earlier: list[set[str]] = [set()] if formula.intercept else []
    plan, logicals = [], evaluate.grid.logicals
    for term in formula.terms:
        labels = {part.label for part in term}
        codings = []
        for part in term:
            value, rest = values[part.label], labels - {part.label}
            # R's rule: a factor loses its first level when the term without it is already in the model.
            contrasts = any(rest <= other for other in earlier) if rest else set() in earlier
            logical = logicals is not None and isinstance(value, np.ndarray) and part.is_logical(logicals)
            if (logical or isinstance(value, Factor)) and not rest:
                contrasts = contrasts and not getattr(value, "deviations", False)
                earlier.append(set())
            codings.append(_coding(part, value, contrasts, logical))
        earlier.append(labels)
        plan.append(codings)
    count = formula.intercept + sum(math.prod(len(coding) for coding in codings) for codings in plan)
    if count > MOST_COLUMNS:
        raise InputError(
            f"The formula {formula.text!r} has {count:,} coefficients, and the limit is {MOST_COLUMNS:,}. "
            "Use fewer interactions, or check that a numeric covariate was not read as text."
        )
    apart = evaluate.grid.apart
    own = np.asarray(evaluate.grid.variables[apart]) if apart else np.zeros((1, 1))
    if formula.intercept:
        yield "Intercept", 1 - own
    if apart:
        yield apart, own
    for codings in plan:
        for backwards in itertools.product(*reversed(codings)):
            names, picks = zip(*reversed(backwards))
            arrays = [value.codes == level if isinstance(value, Factor) else value for value, level in picks]
            yield (
                ":".join(names),
                np.nan_to_num(reduce(np.multiply, arrays, np.ones((1, 1))), posinf=0, neginf=0),
            )


def _coding(part: Part, value: Value, contrasts: bool, logical: bool) -> list[tuple[str, tuple[Any, int]]]:
    """R codes a logical as a factor. The column of TRUE goes by the bare name."""
    if logical and isinstance(value, np.ndarray):
        return [(f"{part.label}FALSE", (1 - value, 0)), (part.label, (value, 0))][contrasts:]
    if isinstance(value, Factor):
        return [(part.label + level, (value, code)) for code, level in enumerate(value.levels)][contrasts:]
    if isinstance(value, list):
        return [(f"{part.label}{order + 1}", (column, 0)) for order, column in enumerate(value)]
    return [(part.label, (value, 0))]
